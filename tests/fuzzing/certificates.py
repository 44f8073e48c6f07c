"""Judges a whole run by brute force, against each statement of the guarantee."""

import warnings
from collections import Counter
from dataclasses import dataclass

import moocore
import numpy as np
from fuzzing.program import SECOND_LOOKS, Fault, Program, rounding

import pbbjax

EQUALITY_TOL = 1e-6
TOLERANCES = {1: (1e-2, 1e-4, 1e-6), 2: (1e-1, 1e-2, 1e-3), 3: (0.2, 0.1, 0.03)}  # by objectives


@dataclass(frozen=True)
class Case:
    """A problem whose program returns the m objectives and then the constrained values."""

    program: Program
    lower: np.ndarray  # (n,)
    upper: np.ndarray
    integers: np.ndarray  # (n,) a mask
    maximize: np.ndarray  # (m,)
    least: np.ndarray  # (constraints,)
    most: np.ndarray
    witnesses: np.ndarray  # (N, n): all the points, if every variable is an integer
    values: np.ndarray  # (N, m + constraints)
    options: dict

    def __str__(self) -> str:
        fields = ("lower", "upper", "integers", "maximize", "least", "most")
        settings = ", ".join(f"{name}={getattr(self, name).tolist()}" for name in fields)
        return f"{self.program}{settings}, options={self.options}"

    def problem(self) -> pbbjax.Problem:
        model, m = self.program.model, len(self.maximize)
        limits = pbbjax.Constraint(lambda x, p: model(x, p)[m:], self.least, self.most)
        return pbbjax.Problem(
            lambda x, p: model(x, p)[:m],
            self.lower,
            self.upper,
            constraints=[limits] if len(self.least) else [],
            equality_tol=EQUALITY_TOL,
            maximize=self.maximize,
            integers=np.flatnonzero(self.integers),
            args=(self.program.p,),
        )

    def costs(self, values: np.ndarray) -> np.ndarray:
        """The objectives, all to be minimised."""
        return np.where(self.maximize, -1, 1) * values[..., : len(self.maximize)]

    def feasible(self, values: np.ndarray, margin: np.ndarray | float = 0.0) -> np.ndarray:
        """Whether all is defined, and each constraint holds with `margin` to spare."""
        m, relaxed = len(self.maximize), EQUALITY_TOL * (self.least == self.most)
        with np.errstate(invalid="ignore"):
            low, high = (values - margin)[..., m:], (values + margin)[..., m:]
        holds = (low >= self.least - relaxed) & (high <= self.most + relaxed)
        return holds.all(axis=-1) & np.isfinite(values).all(axis=-1)


def random_options(rng: np.random.Generator, objectives: int) -> dict:
    """Finished and unfinished runs, since the guarantee is for both."""
    return {
        str(rng.choice(["rtol", "atol"])): float(rng.choice(TOLERANCES[objectives])),
        "max_iterations": int(rng.choice([2, 8, 30, 30])),
        "max_boxes": 20_000,
        "seed": int(rng.integers(100)),
    }


def solve(case: Case) -> pbbjax.Result:
    """Runs the case. A run warns when it contradicts itself, so a warning is a fault."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = pbbjax.run(case.problem(), progress=False, **case.options)
    if caught:
        raise Fault(f"warning: {caught[0].message}")
    return result


def check_certificate(case: Case, result: pbbjax.Result) -> Counter:
    if not result.certified:
        raise Fault(f"not certified: {result.message}")
    if result.status == "converged" and not (result.gap <= result.tolerance).all():
        raise Fault(f"converged with the gap {result.gap}, above {result.tolerance}")
    dismissed = _check_points(case, result)
    nothing = np.empty((0, len(case.maximize)))
    if result.status == "infeasible":
        dismissed += _check_reach(case, nothing, "infeasible")
    if np.isfinite(result.gap).any():
        dismissed += _check_reach(case, case.costs(result.F) - result.gap, f"gap {result.gap}")
    dismissed += _check_reach(case, case.costs(result.front_bounds), "front_bounds")
    if case.integers.all():
        _check_cover(case, result)
    witnesses = int(case.feasible(case.values).sum())
    return Counter(
        {"certificates": 1, result.status: 1, "witnesses": witnesses, "dismissed": dismissed}
    )


def _check_points(case: Case, result: pbbjax.Result) -> int:
    """The returned points are feasible and nondominated, and have the values stated."""
    X, F, m = result.X, case.costs(result.F), len(case.maximize)
    if not len(X):
        return 0
    if (case.lower > X).any() or (case.upper < X).any() or (X[:, case.integers] % 1).any():
        raise Fault("point: a row of X is out of bounds, or not whole")
    if np.ptp(F) if m == 1 else not moocore.is_nondominated(F, keep_weakly=True).all():
        raise Fault("point: a row of F dominates another")

    def flatters(stated, value, error):
        slack = error + rounding(value)
        better = (stated < case.costs(value) - slack[:m]).any()
        return np.isfinite(error).all() and (better or not case.feasible(value, -slack))

    def understates(stated, value, error):
        allowed = 1e3 * (error + rounding(value))[:m] + 0.01 * result.tolerance + 1e-9
        return (stated > case.costs(value) + allowed).any()

    # F is a proved upper end, so it is loose within rounding of a jump. Hence that is judged
    # just beside the point, where whole numbers are moved like any others.
    values, looks = case.program.values(X), 0
    checks = ("point", flatters, X), ("loose value", understates, np.nextafter(X, np.inf))
    owned_up = "worse than the plain value" in result.message
    for name, wrong, places in checks[:1] if owned_up else checks:
        suspects = [i for i in range(len(X)) if wrong(F[i], values[i], 0.0)]
        looks += len(suspects)
        for i in suspects[:SECOND_LOOKS]:
            if all(wrong(F[i], *opinion) for opinion in case.program.opinions(places[i])):
                raise Fault(
                    f"{name}: {X[i].tolist()} is returned with {result.F[i].tolist()}, but the "
                    f"program gives {values[i].tolist()}"
                )
    return looks


def _check_reach(case: Case, corners: np.ndarray, claim: str) -> int:
    """Every feasible witness is matched or beaten by one of the `corners` `(L, m)`."""

    def escapes(value, error):
        slack = (error + rounding(value))[: len(case.maximize)]
        if not (np.isfinite(error).all() and case.feasible(value, error)):
            return False
        return not (corners <= case.costs(value) + slack).all(axis=1).any()

    suspects = [i for i in np.flatnonzero(case.feasible(case.values)) if escapes(case.values[i], 0)]
    for i in suspects[:: 1 + len(suspects) // SECOND_LOOKS]:
        if all(escapes(*opinion) for opinion in case.program.opinions(case.witnesses[i])):
            raise Fault(
                f"{claim}: contradicted by {case.witnesses[i].tolist()}, where the program gives "
                f"{case.values[i].tolist()}"
            )
    return len(suspects)


def _check_cover(case: Case, result: pbbjax.Result) -> None:
    """Of all the points, one that no other comes near to dominating lies in a box."""
    slack = 1e3 * rounding(np.nan_to_num(abs(case.values)).max(axis=0))
    rivals = case.costs(case.values[case.feasible(case.values, -slack)])
    for i in np.flatnonzero(case.feasible(case.values)):
        x, reach = case.witnesses[i], case.costs(case.values[i]) + slack[: len(case.maximize)]
        optimal = (rivals <= reach).all(axis=1).sum() == 1
        covered = ((result.boxes.lower <= x) & (x <= result.boxes.upper)).all(axis=1).any()
        if optimal and not covered and all(case.feasible(*o) for o in case.program.opinions(x)):
            raise Fault(f"boxes: none holds the Pareto-optimal point {x.tolist()}")
