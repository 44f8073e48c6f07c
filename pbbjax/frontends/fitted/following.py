"""Finds the rule for a call of a fitted model's method, and applies it as the library would."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

from pbbjax.frontends.fitted.catalogue import RULES, Context, Rule, Sparse, Takes, Unsupported

PACKAGES = ("sklearn", "lightgbm", "xgboost")
# Methods that a subclass may override without changing what the others compute.
_HARMLESS = {"fit", "partial_fit", "fit_transform", "predict", "score", "get_feature_names_out"}
_MAKE_DENSE = ("PCA", "IncrementalPCA", "TruncatedSVD", "FunctionTransformer", "Pipeline")


def follow(context: Context, model: Any, name: str, /, *args: Any, **options: Any) -> Any:
    """The library's method of that name, for `model`. What is not followed raises `Unsupported`."""
    if not args:
        args = (options.pop("X" if "X" in options else "data"),)
    kind = _library_class(model, name)
    rule = RULES.get((f"{_package(kind.__module__)}.{kind.__name__}", name))
    if rule is None:
        raise Unsupported(f"{kind.__name__}.{name}", placed=True)
    X, *rest = args
    options = _options(rule, getattr(kind, name), rest, options)
    if rule.takes is not Takes.ANYTHING:
        _require_columns(model, X)
    given = context.numbers(X) if rule.takes is Takes.NUMBERS else X
    if rule.takes is Takes.NUMBERS and given.ndim != 2:
        raise ValueError(f"{name} takes a row per design, but got shape {given.shape}. Pass [x].")
    try:
        found = rule.function(context, model, given, **options)
    except Unsupported as error:
        if error.placed:
            raise
        raise Unsupported(f"{kind.__name__} with {error}", placed=True) from None
    if name != "transform":
        return found
    if isinstance(X, Sparse) and not isinstance(found, Sparse) and kind.__name__ not in _MAKE_DENSE:
        return Sparse(found)
    return as_configured(context, model, found)


def _package(module: str) -> str:
    return module.partition(".")[0]


def _library_class(model: Any, name: str) -> type:
    """The class whose code the method runs. A subclass of the user's must have left that alone."""
    classes = type(model).__mro__
    kind = next(each for each in classes if _package(each.__module__) in PACKAGES)
    own = [model, *(each for each in classes if each not in kind.__mro__)]
    for attribute in (attribute for each in own for attribute in vars(each)):
        harmless = attribute in {*_HARMLESS, name} or attribute.startswith(("__", "set_"))
        if not harmless and inspect.isroutine(inspect.getattr_static(kind, attribute, None)):
            raise Unsupported(f"a {kind.__name__} that overrides {attribute}", placed=True)
    return kind


def _options(
    rule: Rule, method: Callable[..., Any], rest: list[Any], options: dict[str, Any]
) -> dict[str, Any]:
    """All by name, without those that are at the library's default."""
    signature, known = inspect.signature(method), inspect.signature(rule.function).parameters
    given = dict(zip(list(signature.parameters)[2:], rest, strict=False)) | options
    defaults = {name: each.default for name, each in signature.parameters.items()}
    given = {name: value for name, value in given.items() if value is not defaults.get(name, given)}
    if not any(each.kind is each.VAR_KEYWORD for each in known.values()):
        for name in sorted(given.keys() - known.keys())[:1]:
            raise Unsupported(f"{method.__name__}({name}=...)", placed=True)
    return given


def _require_columns(model: Any, X: Any) -> None:
    """LightGBM alone takes a table's columns in their order, whatever their names."""
    if not hasattr(X, "columns") or any(
        _package(c.__module__) == "lightgbm" for c in type(model).__mro__
    ):
        return
    names = getattr(model, "feature_names_in_", getattr(model, "feature_names", None))
    labelled = all(isinstance(label, str) for label in X.columns)
    if labelled and names is not None and list(names) != list(X.columns):
        raise ValueError(
            f"{type(model).__name__} was fitted on the columns {list(names)}, but gets "
            f"{list(X.columns)}. Give it the same ones, in the same order."
        )


def as_configured(context: Context, model: Any, transformed: Any) -> Any:
    """After `set_output(transform="pandas")`, a transformer returns a table."""
    everywhere = sys.modules["sklearn"].get_config()["transform_output"]
    kind = getattr(model, "_sklearn_output_config", {}).get("transform", everywhere)
    if kind == "default" or not hasattr(model, "get_feature_names_out"):
        return transformed
    if kind != "pandas":
        raise Unsupported(f"set_output(transform={kind!r})", placed=True)
    names = model.get_feature_names_out()
    return sys.modules["pandas"].DataFrame(context.cells(transformed), columns=names)
