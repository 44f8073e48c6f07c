"""What a run returns."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any, ClassVar

import numpy as np

from pbbjax.modelling import checks
from pbbjax.modelling.problem import Problem
from pbbjax.results import wording
from pbbjax.results.contents import Contents, problem_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pbbjax.results import explorer
    from pbbjax.results.pricing.explanation import Explanation


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Contents):
    """A front, and what has been proved about it. Values have the user's signs.

    Attributes:
        X, F: Feasible, mutually nondominated points `(N, n)` and their values `(N, m)`.
            A `Choice` is its index in `X`; `design` gives values and labels.
        G: `(N, k)`, the values of the constraints' functions at `X`, in plain floats.
        active: `(N, k)`, which of those are at a limit, or would be if the real variables moved
            by 0.1%. This and `G` are None for a file that was stored without them.
        outputs: By name, what the model returns besides its objectives: an array with a row per
            point, of plain floats or text. It is empty unless `minimize` was given.
        gap: `(m,)`. For every feasible x, some row of `F` is at most `gap` worse in every
            objective. Infinite where nothing is proved.
        boxes: Every Pareto-optimal x lies in one of these.
        front_bounds: `(L, m)`. Every feasible value is matched or beaten by one of these rows.
        certified: Whether those three statements are proved.
        assumptions: Sentences on what the proof takes for granted about the model, each with its
            line. It is empty as a rule.
        status: "converged", "infeasible", "time_limit", "iteration_limit", "box_limit",
            "precision_limit" or "stopped".
        message: What happened, and what to change.
        conflict: After "infeasible", the names of constraints that together are proved impossible,
            and of which none could be dropped in the time given. A limit of `within` has its
            objective's name. Otherwise `()`.
        nearest: After "infeasible", the design found that violates them least. Otherwise None.
        stats, history: The cost in all, and a record per iteration.
        tolerance: `(m,)`, the gap that was asked for.
        method: The method's name.
        maximize: `(m,)` flags.
        name, variable_names, objective_names: The problem's labels, or x0, x1, ... and f0, f1, ...
        constraint_names: One per column of `G`: `stress`, `ramp[0]`, ..., or g0, g1, ...
        problem: The problem that was solved; None for a result read from a file, and
            after pickling if its functions do not pickle.
    """

    # `pbbjax.run`, which lies a layer above and puts itself here.
    _run: ClassVar[Callable[..., "Result"]]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an `.npz` file that `pbbjax.load` reads and `resume` goes on from."""
        from pbbjax.results import storage

        storage.save(self, path)

    def design(self, row: int) -> dict[str, Any]:
        """One row of `X` by name: floats, ints, arrays, and the chosen values or labels."""
        from pbbjax.results import columns

        return columns.design(self, row)

    def assign(self, model: Any, row: int) -> None:
        """Writes one row of `X` into the variables of a Pyomo model, by name."""
        from pbbjax.results import columns

        columns.assign(self, model, row)

    def best(self, objective: str | int, within: Any = None) -> int:
        """The row that is best in one objective, among those at least as good as `within`.

        `within` holds one limit or None per objective, or is a dict by name. There, a variable,
        an output or a constraint takes a pair `(low, high)`, and a choice one label or a list.
        """
        from pbbjax.results import decision

        return decision.best(self, objective, within)

    def refine(
        self,
        objective: str | int,
        within: Any = None,
        *,
        problem: Problem | None = None,
        **options: Any,
    ) -> "Result":
        """Solves for the proved best in one objective, among all designs that meet `within`.

        The run starts from this front, and the other objectives are among its `outputs`.

        Args:
            within: As for `best`.
            problem: The problem that was solved, or a changed copy. A loaded result needs it.
            **options: Those of `run`. `rtol` is a share of the objective's range on this front.
                The default tolerance is a hundredth of this result's.
        """
        place = checks.place("objective", objective, self.objective_names)
        problem = problem_of(self, problem, "refine(..., problem=problem)")
        from pbbjax.results import refining

        options = refining.options(self, place, options)
        return Result._run(refining.focused(self, problem, place, within), **options)

    def explain(self, row: int, problem: Problem | None = None) -> "Explanation":
        """What holds one design back, and what moving each of those limits is worth.

        It prints as a table, and has the list `limits`. The design is first polished by a local
        solver, with whole numbers and choices held. The prices are estimates, and are not proved.
        A loaded result needs its `problem`.
        """
        from pbbjax.results.pricing import explaining

        return explaining.explain(self, row, problem_of(self, problem, "explain(row, problem)"))

    def spread(self, n: int) -> np.ndarray:
        """`n` rows, evenly spread over the front and including each objective's best.

        They come in the order of `F`. A result with fewer rows gives all of them.
        """
        from pbbjax.results import spreading

        return spreading.spread(self, n)

    def by_weights(self, weights: Any) -> int:
        """The row that minimises `max_i weights[i] * regret[i]`.

        An objective's regret goes from 0 at its best value on the front to 1 at its worst. So
        units do not matter, and unlike a weighted sum this reaches concave parts of the front.
        `weights` is a list, or a dict by name.
        """
        from pbbjax.results import decision

        return decision.by_weights(self, weights)

    def by_reference(self, point: Any) -> int:
        """The row that comes closest to the wished-for values `point` `(m,)`, or beats them most.

        It minimises the largest shortfall, as a share of the objective's range on the front.
        `point` is a list, or a dict by name.
        """
        from pbbjax.results import decision

        return decision.by_reference(self, point)

    def knee(self) -> int:
        """The row where the front bulges most towards the ideal: that of least summed regret.

        A straight or concave front has no such bulge, and gives the row of equal weights.
        """
        from pbbjax.results import decision

        return decision.knee(self)

    def pieces(self) -> list[np.ndarray]:
        """An estimate of the Pareto set's separate pieces: the rows of each, by first row.

        It is judged from which boxes touch and how the points are spaced, and is not proved.
        """
        from pbbjax.results import pieces

        return pieces.estimate(self)

    def to_csv(
        self, path_or_file: str | os.PathLike[str] | IO[Any], *, constraints: bool = False
    ) -> None:
        """Writes a header and a row per point: `X`, `F`, `outputs`, and `G` if `constraints`.

        Numbers have full precision, and a choice is its label. A path is replaced atomically, in
        UTF-8. Text that a spreadsheet would take for a formula gets an apostrophe in front.
        """
        from pbbjax.results import export

        export.to_csv(self, path_or_file, constraints)

    def to_dataframe(self, *, constraints: bool = False) -> Any:
        """A pandas DataFrame with the rows and columns of `to_csv`."""
        from pbbjax.results import export

        return export.to_dataframe(self, constraints)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> "explorer.Page":
        """Writes one self-contained page on which to explore the front. Needs Plotly.

        What it returns shows that page at the end of a notebook's cell; `path` is then optional.
        """
        from pbbjax.results import explorer

        return explorer.to_html(self, path)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        objectives: Sequence[int | str] | None = None,
        color_by: str | None = None,
        label: str | None = None,
        **style: Any,
    ) -> "Axes":
        """Draws `F` and the proved band up to `front_bounds`, on `ax` or in a new figure.

        Three objectives are drawn in space. More, or three on flat axes, are drawn in parallel
        coordinates. A result that is not certified has no band.

        Args:
            ax: If it holds another result, this one gets another colour and marker.
            objectives: Those to draw, by name or index. The default is all.
            color_by: The name of a variable, an objective or an output.
            label: The text in the legend.
            **style: matplotlib's `color`, `marker`, `markersize`, `alpha`, `cmap` and the like.
        """
        from pbbjax.results import plots

        return plots.plot_front(self, ax, objectives, color_by, label, style)

    def plot_matrix(
        self,
        figure: "Figure | None" = None,
        *,
        objectives: Sequence[int | str] | None = None,
        color_by: str | None = None,
        label: str | None = None,
        **style: Any,
    ) -> "Figure":
        """Draws a panel for each pair of objectives. The keywords are those of `plot`.

        `figure` is an empty one, or another result's matrix to draw over.
        """
        from pbbjax.results import plots

        return plots.plot_matrix(self, figure, objectives, color_by, label, style)

    def plot_boxes(
        self, ax: "Axes | None" = None, variables: Sequence[int | str] | None = None
    ) -> "Axes":
        """Draws `boxes` and `X` along one to three `variables`, given by name or index.

        The default is the first two, or the first three on 3-D axes.
        """
        from pbbjax.results import plots

        return plots.plot_boxes(self, ax, variables)

    def plot_history(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the gap, in multiples of `tolerance`, the live boxes and the points over time."""
        from pbbjax.results import plots

        return plots.plot_history(self, ax)

    def _repr_html_(self) -> str:
        from pbbjax.results import html

        return html.as_html(self)

    def __repr__(self) -> str:
        return wording.summary(self)


def load(path: str | os.PathLike[str]) -> Result:
    """Reads what `Result.save` or `checkpoint` wrote."""
    from pbbjax.results import storage

    return Result(**storage.read(path))
