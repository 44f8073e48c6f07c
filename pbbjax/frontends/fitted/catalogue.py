"""Which methods of which fitted classes are followed, and what their rules may use."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from pbbjax.frontends.fitted.trees import Ensemble

Array = Any  # of NumPy, or one that stands in for it
Function = TypeVar("Function", bound=Callable[..., Any])


class Unsupported(Exception):
    """Names what is not followed: a setting, such as "kernel='chi2'", and its class if `placed`."""

    def __init__(self, what: str, placed: bool = False) -> None:
        super().__init__(what)
        self.placed = placed


class Context(Protocol):
    """What a rule needs beyond NumPy's functions."""

    def call(self, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        """Follows a method of another model, or a function of the user's."""

    def numbers(self, X: Any) -> Array:
        """A list, an array or a table as an array of floats."""

    def cells(self, X: Any) -> np.ndarray:
        """The same as a real array of objects, which may be text."""

    def leaves(self, ensemble: Ensemble, X: Array) -> Array:
        """`(rows, outputs)`: the sum of the leaves that each row reaches."""


class Sparse:
    """What the library holds in a sparse matrix. To XGBoost, its zeros are missing values."""

    def __init__(self, dense: Array) -> None:
        self.dense, self.shape = dense, dense.shape

    def toarray(self) -> Array:
        return self.dense

    def held_arrays(self) -> list[Array]:
        """Shows the walker that it depends on x."""
        return [self.dense]


class Takes(enum.Enum):
    """What is done to X before a rule gets it."""

    NUMBERS = enum.auto()  # its columns are checked, and it becomes an array of floats
    COLUMNS = enum.auto()  # its columns are checked
    ANYTHING = enum.auto()


class Rule(NamedTuple):
    function: Callable[..., Any]  # of the context, the model, X and the method's options
    takes: Takes


RULES: dict[tuple[str, str], Rule] = {}  # by the class, as "package.Name", and the method


def rule(
    method: str, classes: str, package: str = "sklearn", takes: Takes = Takes.NUMBERS
) -> Callable[[Function], Function]:
    """Enters a function for one method of the `classes`, whose names are parted by spaces."""

    def entered(function: Function) -> Function:
        for name in classes.split():
            RULES[f"{package}.{name}", method] = Rule(function, takes)
        return function

    return entered
