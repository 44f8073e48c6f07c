"""The methods, as frozen settings that `run` takes for `method`."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

from pbbjax.modelling import checks
from pbbjax.points.evolution import MOEAD, NSGA2

# What `Stats.methods` counts and `Auto.off` switches off. Each released flag stands for some.
_LIFTING = ("propagation", "linear_programs", "aggregation")
_DESCENT = ("sequential_lp", "interior_point", "interpolation")
_EVOLUTION = ("nsga2",)
BOUNDS = ("intervals", "taylor_models", "logarithms", "disjunctions", *_LIFTING)
HEURISTICS = (
    "sampling",
    "lp_points",
    "diving",
    "mip_points",
    "restoration",
    *_DESCENT,
    *_EVOLUTION,
)


def _check_flags(settings: "Auto | PBB") -> None:
    for setting in fields(settings):
        value = getattr(settings, setting.name)
        if setting.type is bool and not isinstance(value, bool):
            raise TypeError(f"{setting.name} must be True or False; got {value!r}.")


def _check_evolution(settings: "Auto | PBB") -> None:
    if not isinstance(settings.evolution, NSGA2 | MOEAD):
        raise TypeError(
            "evolution must be pbbjax.MOEAD(population=10, generations=20) or such a "
            f"pbbjax.NSGA2; got {settings.evolution!r}."
        )


def _check_accuracy(settings: "BB | PBB") -> None:
    if checks.tolerance("accuracy", settings.accuracy).ndim:
        raise ValueError(f"accuracy must be one number; got {settings.accuracy!r}.")


def _checked_off(given: Any) -> tuple[str, ...]:
    """In one order, so that equal settings compare equal."""
    known, names = BOUNDS + HEURISTICS, [given] if isinstance(given, str) else given
    names = list(names) if isinstance(names, Iterable) else [names]
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"off must be a list of names, such as ['nsga2']; got {given!r}.")
        if name not in known:
            raise ValueError(
                f"off names {name!r}, which is no bound or heuristic. "
                + checks.suggestion(name, known)
            )
    return tuple(name for name in known if name in names)


def _mini_moead() -> MOEAD:
    return MOEAD(population=10, generations=20)


@dataclass(frozen=True, kw_only=True)
class Auto:
    """The default method. Switching a step off costs speed, and never the guarantee.

    Attributes:
        mean_value: Tighten each box's corner with the mean-value form.
        cuts: Bound weighted sums of the objectives, to second order.
        contraction: Shrink boxes by the constraints and by the front.
        monotonicity: Collapse a box where one direction is better in every respect.
        branching: Split the variable that causes most of the gap, instead of the widest.
        lifting: Also bound by propagation and linear programs, in auxiliary variables for the
            model's nonlinear terms; and by aggregation, in variables for its sums.
        descent: Polish points, and fill the front, with a local solver.
        evolution: None switches off the evolution on the whole box. Its settings are its own, so
            any other value leaves it as it is.
        off: Bounds and heuristics to leave out, by their names in `Stats.methods`.
    """

    mean_value: bool = True
    cuts: bool = True
    contraction: bool = True
    monotonicity: bool = True
    branching: bool = True
    lifting: bool = True
    descent: bool = True
    evolution: NSGA2 | MOEAD | None = field(default_factory=_mini_moead)
    off: Iterable[str] = ()

    def __post_init__(self) -> None:
        _check_flags(self)
        if self.evolution is not None:
            _check_evolution(self)
        object.__setattr__(self, "off", _checked_off(self.off))


def switched_off(settings: "Method") -> set[str]:
    """By `off`, or by a flag."""
    if not isinstance(settings, Auto):
        return set()
    flags = {_LIFTING: settings.lifting, _DESCENT: settings.descent, _EVOLUTION: settings.evolution}
    return set(settings.off).union(*(names for names, on in flags.items() if not on))


@dataclass(frozen=True, kw_only=True)
class BB:
    """The paper's Algorithm 1: Lipschitz lower bounds, and each box's midpoint as its point.

    Attributes:
        accuracy: Without a tolerance, stop at this Hausdorff distance between the lower and
            upper bounds, or after 6n iterations.
    """

    accuracy: float = 0.02

    def __post_init__(self) -> None:
        _check_accuracy(self)


@dataclass(frozen=True, kw_only=True)
class PBB:
    """The paper's Algorithm 4, PBB-MOEA.

    Attributes:
        evolution: The mini MOEA, with its population, generations and penalty.
        elitism: Evolve only the elite boxes, and improve only the elite lower bounds.
        repair: Make every box elite at iteration 3n.
        verify: Prove each result of Algorithm 2. False trusts the local solver, as printed,
            and the result is then not certified.
        accuracy: As for `BB`.
    """

    evolution: NSGA2 | MOEAD = field(default_factory=_mini_moead)
    elitism: bool = True
    repair: bool = True
    verify: bool = True
    accuracy: float = 0.02

    def __post_init__(self) -> None:
        _check_flags(self)
        _check_evolution(self)
        _check_accuracy(self)


Method = Auto | BB | PBB | NSGA2 | MOEAD

NAMED: dict[str, Method] = {
    "auto": Auto(),
    "pbb-nsga2": PBB(evolution=NSGA2(population=10, generations=20)),
    "pbb-moead": PBB(),
    "bb": BB(),
    "nsga2": NSGA2(),
    "moead": MOEAD(),
}


def resolve(method: Any) -> Method:
    """The settings that `method` names or is."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(
            f"method must be a name such as 'auto', or an object such as pbbjax.PBB(); "
            f"got {method!r}."
        )
    if method.lower() not in NAMED:
        raise ValueError(f"method {method!r} is unknown. {checks.suggestion(method, NAMED)}")
    return NAMED[method.lower()]


def name_of(method: Method) -> str:
    if isinstance(method, PBB):
        return f"pbb-{name_of(method.evolution)}"
    return next(name for name, known in NAMED.items() if isinstance(method, type(known)))
