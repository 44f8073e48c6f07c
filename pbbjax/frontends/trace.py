"""The graph that is being made of some functions, and all that is known along the way."""

import bisect
import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pbbjax.frontends import samples
from pbbjax.frontends.facts import Facts
from pbbjax.frontends.memory import Memory
from pbbjax.frontends.paths import Failure, Merger, Paths
from pbbjax.frontends.ranges import Ranges
from pbbjax.frontends.refusals import NUMBER, MetJax, NoArrayCode, Undecided, Untraceable
from pbbjax.frontends.samples import Samples
from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import Program, needed

_MOST_LOCATED = 100_000  # nodes that are worth keeping for a message


class Trace:
    """
    Attributes:
        samples: From a node to its values in floats at some fixed points.
        ranges: From a node to a range that holds it on the whole box.
        facts: Likewise on the path that is being followed.
        place: Gives the user's line that is being followed.
        slack: The relative error in the function's values that the `assumptions` allow for.
        thresholds: By variable and threshold, the share of fitted trees' jumps that is there.
        splits: For the condition of each branch that goes both ways, those that lead there.
        signal: What a stand-in has raised in code that is not walked, which may have caught it.
        is_unlike_jax: Whether the function has done what means another thing in JAX, such as `+=`.
    """

    def __init__(
        self,
        box: tuple[np.ndarray, np.ndarray, np.ndarray],
        kind: Any,
        merger: Callable[["Trace"], Merger],
    ) -> None:
        """`box` is the lower and upper bounds, and which variables are whole."""
        lower, upper, self.whole = box
        self.g, self.kind = Builder(len(lower)), kind  # the class of the stand-ins
        self.ranges, self.samples = Ranges(self.g, lower, upper), Samples(self.g, *box)
        self.facts, self.memory = Facts(self.g, self.ranges), Memory(self.g)
        self.merger: Any = merger(self)
        self.paths = Paths(self.g, self.facts, self.merger)
        self.place: Callable[[], str] = lambda: "an unknown line"
        self.assumptions: dict[str, None] = {}
        self.slack = 0.0
        self.thresholds = defaultdict[tuple[int, float], float](float)
        self.splits: dict[int, tuple[int, ...]] = {}
        self.signal: Untraceable | Undecided | MetJax | None = None
        self.notes: dict[Any, Any] = {}  # for a rule to keep things in
        self._marks: list[tuple[int, str, int]] = []
        self.is_arithmetic = True  # whether the function has used operators and methods alone
        self.only_arrays = False  # whether to give up on any other code
        self.is_unlike_jax = False
        self.is_caught_unseen = False  # whether code that is not walked may catch an error

    @property
    def reached(self) -> np.ndarray:
        """Which of the samples take the path that is being followed."""
        holds = (self.samples(condition) > 0 for condition in self.paths.conditions())
        return np.all([np.ones(samples.COUNT, bool), *holds], axis=0)

    def branch(self, condition: int, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
        if self.facts.value(condition) is None:
            self.go_beyond_arrays()
            self.splits.setdefault(condition, self.paths.conditions())
        return self.paths.branch(condition, yes, no)

    def go_beyond_arrays(self) -> None:
        self.is_arithmetic = False
        if self.only_arrays:
            raise NoArrayCode

    def fail(self, condition: int, error: Exception, symptom: int | None = None) -> None:
        """The function raises `error` where the condition holds. `symptom` is NaN there."""
        if not self.is_caught_unseen:
            self.paths.fail(condition, error, symptom)
        elif self.value(condition):
            raise error

    def value(self, node: int, refusal: tuple[str, str] = NUMBER, is_index: bool = False) -> float:
        """The value of a node. If the path leaves it open, the call is made again for each."""
        found = self.facts.value(node)
        if found is None:
            raise self.signalled(Undecided(node, refusal, is_index))
        return found

    def assume(self, sentence: str, slack: float = 0.0) -> None:
        """`sentence` goes on from "At FILE, line N, ". A plain call may differ by `slack`."""
        self.assumptions[f"At {self.place()}, {sentence}"] = None
        self.slack = max(self.slack, slack)

    def refuse(self, what: str, cure: str) -> BaseException:
        """For the caller to raise. `what` goes on from "The function"."""
        return self.signalled(Untraceable(what, cure))

    def signalled(self, signal: Untraceable | Undecided | MetJax) -> BaseException:
        self.signal = self.signal or signal
        return signal

    def cells(self, nodes: Any, dtype: Any = float) -> Any:
        """A stand-in for an array of nodes, which it keeps, or for one node."""
        if type(nodes) is not np.ndarray:
            return self.kind.number(self, int(nodes), frozenset([np.dtype(dtype).type]))
        return self.kind(self, nodes, np.dtype(dtype))

    @contextlib.contextmanager
    def attempt(self) -> Iterator[Callable[[], list[Failure]]]:
        """An error takes back all that was done within. It gives a way to the new failures."""
        paths, shadows, count = self.paths, self.memory.shadows, len(self.paths.failures)
        earlier = dict(self.assumptions), dict(self.splits), self.slack
        level, self.signal = paths.attempt(), None
        self.is_unlike_jax, self.is_arithmetic = False, True
        try:
            yield lambda: paths.failures[count:]
        except BaseException:
            self.memory.close(kept=shadows)
            paths.take_back(level)
            del paths.failures[count:]
            self.assumptions, self.splits, self.slack = earlier
            raise
        paths.keep(level)

    def note_line(self, file: str, line: int) -> None:
        """The nodes that are made from now on come from there."""
        if self._marks and self._marks[-1][0] == len(self.g.nodes):
            self._marks.pop()
        self._marks.append((len(self.g.nodes), file, line))

    def lines(self, rows: list[int]) -> Callable[[int], tuple[Program, list[str]]] | None:
        """From a place among `rows` to its program, and the user's line for each node."""
        g, marks = self.g, [(0, "an unknown file", 0), *self._marks]

        def with_lines(row: int) -> tuple[Program, list[str]]:
            kept = needed(g.nodes, [*range(g.n), rows[row]])
            found = (marks[bisect.bisect(marks, i, key=lambda mark: mark[0]) - 1] for i in kept)
            return g.program([rows[row]]), [f"{file}, line {line}" for _, file, line in found]

        return with_lines if len(g.nodes) <= _MOST_LOCATED else None

    def close(self) -> None:
        """Leaves the user's objects as they were."""
        self.memory.close()
        self.paths.close()
