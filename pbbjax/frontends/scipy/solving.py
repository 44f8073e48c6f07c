"""Makes the nodes of a root, with as many iterations as the samples need."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pbbjax.frontends.samples import evaluator
from pbbjax.frontends.scipy.callbacks import Callback
from pbbjax.frontends.trace import Trace
from pbbjax.graph.equations import Equations, Method

_MOST = {"bracket": 80, "damped": 40, "newton": 30}  # iterations
_UNTRIED = {"bracket": 30, "damped": 15}  # where no sample has a solution
_SETTLED, _NOISE = 1e-13, 1e-9  # relative changes
_SMALL = 1e-3  # of the start: those of a smaller root are measured against that
_PATIENCE = 5  # iterations without a change
_MOST_OPERATIONS = 1_000_000  # of all iterations


def in_bracket(trace: Trace, residual: Callback, low: int, high: int) -> int:
    """NaN unless the residual changes sign from `low` to `high`, which is no lower."""
    (root,) = _roots(trace, residual, [low, high], ["bracket"])
    return trace.g.make("restrict", root, param=(trace.ranges(low).low, trace.ranges(high).high))


def from_start(trace: Trace, residual: Callback, start: Sequence[int]) -> list[int]:
    """NaN where there is no solution. Equations that share no unknowns are solved one by one."""
    alone = [replace(residual, outputs=(output,)) for output in residual.outputs]
    pairs = list(zip(alone, residual.arguments, strict=True))
    if any(set(residual.arguments).intersection(part.inner) != {own} for part, own in pairs):
        return _roots(trace, residual, start, ["damped", "newton"])
    return [
        _roots(trace, replace(part, arguments=(own,)), [first], ["damped", "newton"])[0]
        for (part, own), first in zip(pairs, start, strict=True)
    ]


def _roots(
    trace: Trace, residual: Callback, starts: Sequence[int], methods: Sequence[Method]
) -> list[int]:
    """By the first of the methods that solves the most samples."""
    program, parameters = residual.closed
    inputs = [*starts, *parameters]
    samples, reached = np.array([trace.samples(x) for x in inputs]), trace.reached
    best, most = Equations(program, methods[0], _UNTRIED[methods[0]]), 0
    if best.size > _MOST_OPERATIONS:
        raise trace.refuse(
            f"solves {best.unknowns} equations of {program.size:,} operations, which is too "
            "many to enclose",
            "Solve smaller groups of them in turn, or make the unknowns variables and the "
            "equations constraints.",
        )
    for method in methods:
        needed = _needed(Equations(program, method, _MOST[method]), samples[:, reached])
        if len(needed) > most:
            best, most = Equations(program, method, math.ceil(1.2 * needed.max()) + 1), len(needed)
        if most == reached.sum():
            break
    return best.roots(trace.g, inputs)


def _needed(equations: Equations, inputs: np.ndarray) -> np.ndarray:
    """The iterations that each of the samples takes, if that has a solution."""
    if not inputs.size:
        return np.zeros(0)
    n, parameters, step = equations.unknowns, inputs[equations.starts :], equations.iteration.step
    advance, states = evaluator(step), [evaluator(equations.iteration.first)(inputs)]
    plausible = evaluator(equations.plausible)
    floor = _SMALL * abs(inputs[: equations.starts]).max(axis=0)

    def apart(a: np.ndarray, b: np.ndarray, share: float) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return (abs(a - b) > share * (abs(b) + floor)).any(axis=-2)

    while len(states) <= equations.iterations:
        states.append(advance(np.r_[states[-1], parameters]))
        lately = np.array(states[-_PATIENCE:])[:, :n]
        if len(lately) < _PATIENCE or apart(lately, lately[-1], _SETTLED).any():
            continue
        if equations.method == "bracket" or plausible(np.r_[lately[-1], inputs]).all():
            break
    iterates, count = np.array(states)[:, :n], np.arange(1, len(states) + 1)[:, None]
    settled, nearly = (
        (count * apart(iterates, iterates[-1], share)).max(axis=0) for share in (_SETTLED, _NOISE)
    )
    # Noise in the residual may keep Newton's last digits moving: two more iterations have to do.
    needed = settled if equations.method == "bracket" else np.minimum(settled, nearly + 2)
    return needed[plausible(np.r_[iterates[-1], inputs])[0] > 0]
