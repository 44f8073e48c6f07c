"""Turns the state of a search into a `Result`."""

from functools import partial

import numpy as np

from pbbjax.modelling import floats, layout
from pbbjax.modelling.black_box import BlackBox
from pbbjax.modelling.rows import Rows
from pbbjax.results.contents import BoxEnds, Stats
from pbbjax.results.result import Result
from pbbjax.search import nadir
from pbbjax.search.conclusion import Conclusion, conclude
from pbbjax.search.goal import ROUNDING
from pbbjax.search.state import State
from pbbjax.search.strategy import Strategy
from pbbjax.solve import resuming
from pbbjax.solve.activity import Activity
from pbbjax.solve.outlook import Mark, Outlook
from pbbjax.solve.outputs import Outputs

_EXAMINED = 64  # boxes of each block of the cover, for the cause of a stall
_COMPARED = 1024  # points, about
_NOTICEABLE = 0.01  # of the tolerance
_STALLED = ("time_limit", "box_limit", "precision_limit")
_CUT_SHORT = ("time_limit", "iteration_limit", "box_limit", "stopped")
_FAIR = 10  # iterations; a run that was given no more had no chance to stall
_GO_ON = "The result holds with the gap shown; pass it as resume to go on."
_NONE_WITHIN = "No feasible point is as good as within asks. Loosen its limits, or leave it out."
_MESSAGES = {
    "converged": "The gap is within the tolerance.",
    "infeasible": "No point within the bounds meets the constraints with finite values. "
    "Check the constraints' directions, or widen the bounds.",
    "time_limit": f"time_limit ran out; raise it or loosen the tolerance. {_GO_ON}",
    "iteration_limit": f"The last iteration was reached; raise max_iterations. {_GO_ON}",
    "box_limit": "The live boxes reached max_boxes; raise it, loosen the tolerance or narrow the "
    f"bounds. {_GO_ON}",
    "precision_limit": "Some boxes cannot be resolved further in float64. Either the tolerance is "
    "too tight, or there is a jump, an unbounded front or a feasible set with no interior. Loosen "
    "the tolerance, or keep the bounds away from the spot. The result holds with the gap shown.",
    "stopped": f"The run was stopped by the callback, by Ctrl-C or by a signal. {_GO_ON}",
}


class Reporter:
    def __init__(self, rows: Rows, method: str, strategy: Strategy, earlier: Stats | None):
        self._rows, self._method, self._strategy = rows, method, strategy
        self._earlier = earlier or Stats(0, 0, 0, 0, 0)
        self._legend, self._slots = rows.legend, rows.legend.slots
        self._objective_names = self._legend.objective_names
        self._activity = Activity(strategy.engine)
        self._outputs = Outputs(rows, strategy.model, strategy.engine.kernels)
        self.outlook = Outlook()
        before = self._earlier.seconds - self._earlier.compile_seconds
        self._began = strategy.engine.searched - before

    def note(self, state: State) -> None:
        """Shows the outlook a state."""
        gap, full = state.in_objectives(state.cover.gap), self._strategy.fullness(state)
        seconds = self._strategy.engine.searched - self._began
        self.outlook.note(Mark(seconds, state.front.values, gap, state.unit, full))

    def result(self, state: State, status: str | None, doubt: str | None = None) -> Result:
        """`status` is None while the run goes on. The result is then as if it stopped there.

        `doubt` says why the proof was withdrawn.
        """
        problem, engine, model = self._rows.problem, self._strategy.engine, self._strategy.model
        resume = partial(resuming.to_arrays, state, engine.goal, resuming.identity(problem, model))
        state = state.with_pending()
        conclusion = conclude(self._strategy, state, thorough=status is not None)
        tolerance = self._strategy.tolerance(state)
        if status == "converged" and state.proved and (conclusion.gap > tolerance).any():
            status = "precision_limit"
        values, active = self._activity(conclusion.x)
        outputs = self._outputs(conclusion.x)
        ends = conclusion.lower, conclusion.upper
        ends = model.limits.widened(*ends) if model.limits else ends
        limits = (self._legend.within * model.signs).tolist()
        seconds = self._earlier.seconds + engine.seconds
        compiling = self._earlier.compile_seconds + engine.kernels.compile_seconds
        stats = Stats(state.iteration, state.bounded, state.evaluations, seconds, compiling)
        return Result(
            X=conclusion.x.T.copy(),
            F=conclusion.values.T.copy() * model.signs + 0.0,
            G=values.T.copy(),
            active=active.T.copy(),
            outputs=outputs,
            assumptions=self._strategy.assumptions(state),
            gap=conclusion.gap,
            boxes=BoxEnds(ends[0].T, ends[1].T),
            front_bounds=conclusion.front_bounds.T.copy() * model.signs,
            certified=state.proved,
            status=status or "stopped",
            message=f"The result is not certified. {doubt}"
            if doubt
            else self._message(state, status, conclusion),
            stats=stats.with_methods(self._earlier.methods, engine.tally.counts),
            history=state.history,
            tolerance=tolerance,
            method=self._method,
            maximize=model.signs < 0,
            name=problem.name,
            variable_names=tuple(entry.name for entry in layout.entries(self._slots)),
            objective_names=self._objective_names,
            constraint_names=self._legend.constraint_names,
            problem=problem,
            _slots=self._slots,
            _within=tuple(limit if np.isfinite(limit) else None for limit in limits),
            _bounds=np.array([problem.lower, problem.upper], float),
            _limits=self._legend.limits(),
            _resume=resume,
        )

    def _message(self, state: State, status: str | None, conclusion: Conclusion) -> str:
        strategy = self._strategy
        if status is None:
            return "The run is still going."
        if state.counterexample is not None:
            cause = "This is a fault in pbbjax or XLA: please report it, with the problem."
            if strategy.engine.model.legend.assumptions:
                cause = "An assumption may fail there, as when an equation has several roots."
            return (
                f"The feasible point {state.counterexample.tolist()} contradicts a bound that was "
                f"computed for it, so the run ended and the result is not certified. {cause}"
            )
        message = _MESSAGES[status]
        evolves, papers = self._method in ("nsga2", "moead"), self._method.startswith(("bb", "pbb"))
        if evolves:
            message = f"Evolution ended after {state.iteration} generations."
        elif papers and not strategy.goal.stated and status == "converged":
            message = "The paper's stopping rule was met. Give rtol or atol to stop on the gap."
        elif status == "infeasible" and np.isfinite(self._legend.within).any():
            message = _NONE_WITHIN
        elif status == "converged":
            message += self._uncertain_ranges(state)
        if status in _CUT_SHORT and not evolves:
            self.note(state)
            message += self.outlook.sentences(state.proved)
        stalled = status in _STALLED or (status == "iteration_limit" and state.iteration > _FAIR)
        if strategy.model.separable:
            return self._of_sandwich(state, status, message)
        if state.proved and stalled:
            from pbbjax.solve.diagnosis import diagnosis

            message += diagnosis(self._rows, strategy.engine, state)
        if len(state.front) == 0 and status != "infeasible":
            message += " No point could be shown to be feasible."
        if state.proved and state.iteration and status not in ("converged", "infeasible"):
            message += self._undecided_constraint(state)
        if state.proved:
            message += self._loose_values(state, conclusion)
        elif isinstance(strategy.model.traced, BlackBox):
            message += " Nothing is proved, since the functions were run as a black box."
        else:
            message += " Nothing is proved; method='auto' gives a proof."
        return message

    def _of_sandwich(self, state: State, status: str, message: str) -> str:
        """It has no boxes that could show the cause of a stall."""
        if status == "precision_limit":
            message = self._strategy.diagnosis(state)  # type: ignore[attr-defined]
        none = len(state.front) == 0 and status != "infeasible"
        return message + " No point could be shown to be feasible." * none

    def _uncertain_ranges(self, state: State) -> str:
        """Sentences on the objectives whose tolerance is no share of a proved range."""
        goal, names, message = self._strategy.goal, np.array(self._objective_names), ""
        if (flat := goal.collapsed(state)).any():
            message += (
                f" No range was found in {', '.join(names[flat])}, so a floor stands in for rtol "
                "there; atol sets your own."
            )
        if state.proved and (unproved := list(nadir.doubted(self._strategy.engine, state))):
            message += (
                f" rtol is a share of the returned points' range in {', '.join(names[unproved])}, "
                "and the Pareto front's was not proved to be as wide; atol does not depend on it."
            )
        return message

    def _undecided_constraint(self, state: State) -> str:
        """A sentence on a constraint that is too close to call in the boxes with the worst gaps."""
        model = self._strategy.model
        worst = (block[np.argsort(-block.gap)[:_EXAMINED]] for block in state.cover.blocks)
        centres = [boxes.centre[: model.n, boxes.gap > 1] for boxes in worst]
        x = model.inside(np.concatenate(centres, axis=1))
        found = self._strategy.engine.verifier.borderline(x)
        if found is None:
            return ""
        source, point = model.sources[found[0]], x[:, found[1]]
        place = f"x = {np.array2string(point, threshold=12)}"
        if self._rows.problem.variable_names:
            place = layout.describe(self._slots, point)
        cure = "raise equality_tol" if source.equality else "pass inequality_tol=1e-9"
        cure = "loosen it a little" if source.place < model.m else cure
        return (
            f" At {place}, {source.name} is within rounding of its limit, and cannot be "
            f"shown to hold. To count such points as feasible, {cure}."
        )

    def _loose_values(self, state: State, conclusion: Conclusion) -> str:
        """A sentence, if the proved values are noticeably worse than plain floats make them."""
        engine, m = self._strategy.engine, self._strategy.model.m
        some = slice(None, None, conclusion.x.shape[1] // _COMPARED + 1)
        x, values, unit = conclusion.x[:, some], conclusion.values[:, some], state.unit[:, None]
        rounding = _NOTICEABLE * unit + ROUNDING * abs(values)
        wide = (values - engine.verifier.rows(x).low[:m] > rounding).any(axis=0)
        if not wide.any():
            return ""
        plain = floats.at_points(engine.model.program, engine.kernels)(x[:, wide])[:m]
        excess = np.where(values[:, wide] - plain > rounding[:, wide], values[:, wide] - plain, 0)
        if not excess.any():
            return ""
        i = int((excess / unit).max(axis=1).argmax())
        return (
            f" F holds proved bounds, and that of {self._objective_names[i]} is up to "
            f"{excess[i].max():.2g} worse than the plain value: rounding grows in the model, or "
            "a point lies on a jump. problem.evaluate(X) gives the plain values."
        )
