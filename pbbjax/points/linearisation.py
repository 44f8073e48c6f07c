"""A model's rows at points, in plain floats, and their slopes in the continuous variables."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pbbjax.batching import Machine, remembered
from pbbjax.graph import affine, linear_rows, packed
from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import gradients
from pbbjax.interval import Tape, record
from pbbjax.interval.recording import evaluate
from pbbjax.modelling.evaluator import Evaluator
from pbbjax.modelling.model import Model


class Linearisation:
    """One row stands for both sides of an equality. With `objectives`, those come first.

    Attributes:
        equality, slack: Of each constraint. Its tolerance, `slack`, is subtracted from its value.
        row, variable: Of each slope that is not 0.
        varying: The places of the slopes that are no constants.
    """

    def __init__(self, evaluator: Evaluator, objectives: bool) -> None:
        model = evaluator.model
        upper = {source.place for source in model.sources if source.above and source.equality}
        rows = [
            i
            for i, source in enumerate(model.sources)
            if source.above or not (source.equality and source.place in upper)
        ]
        self.equality = np.array([model.sources[i].equality for i in rows], bool)
        self.slack = np.array([model.sources[i].slack for i in rows], float)
        own = np.r_[: model.m * objectives, model.m + np.array(rows, int)]
        key = "linearisation", model.program.digest, model.integer.tobytes(), own.tobytes()
        self._recorded = recorded = remembered(key, lambda: _recorded(model, own))
        self.row, self.variable, self.varying = recorded.row, recorded.variable, recorded.places
        self._machine = Machine(evaluator.kernels, recorded.tape)
        self.cost = self._machine.cost

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the slopes at points `(n, N)`."""
        found, (_, places, _, _, fixed, matrix) = self._machine(x), self._recorded
        values, slopes = found[: len(found) - len(places)], fixed[:, None].repeat(x.shape[1], 1)
        slopes[places] = found[len(values) :]
        return values if matrix is None else matrix @ values, slopes


class _Recorded(NamedTuple):
    tape: Tape  # of the rows, and then of the slopes that are no constants
    places: np.ndarray  # of those among all
    row: np.ndarray
    variable: np.ndarray
    fixed: np.ndarray  # the values of the others
    matrix: Any = None  # if the tape gives only terms, which this turns into the rows


def _recorded(model: Model, own: np.ndarray) -> _Recorded:
    sums = linear_rows.dense(model.program)
    if sums and sums.plain[own].all():
        return _of_affine(model, sums, own)
    if len(model.program.nodes) >= packed.LARGE and affine.is_affine(model.program):
        return _of_sparse(model, own)
    g, outputs = Builder.extending(model.program), model.program.outputs
    values = [outputs[i] for i in own]
    slopes = np.reshape(gradients(g, values), (len(own), model.n))
    row, variable = np.nonzero((slopes != g.zero) & ~model.integer)
    slopes = slopes[row, variable]
    fixed = g.nodes.packed().number[slopes]
    varying = np.flatnonzero(np.isnan(fixed))
    routine = partial(evaluate, g.nodes, np.r_[values, slopes[varying]])
    return _Recorded(record(routine, (model.n,)), varying, row, variable, fixed)


def _of_sparse(model: Model, rows: np.ndarray) -> _Recorded:
    program, entries = model.program, affine.slopes(model.program)[rows].tocoo()
    row, variable = (index[~model.integer[entries.col]].astype(int) for index in entries.coords)
    tape = record(partial(evaluate, program.nodes, np.take(program.outputs, rows)), (model.n,))
    return _Recorded(tape, row[:0], row, variable, entries.data[~model.integer[entries.col]])


def _of_affine(model: Model, sums: linear_rows.LinearRows, rows: np.ndarray) -> _Recorded:
    matrix = sums.matrix[rows]
    row, variable = (
        np.repeat(np.arange(len(rows)), np.diff(matrix.indptr)),
        sums.roots[matrix.indices],
    )
    moves = np.isin(variable, np.flatnonzero(~model.integer))
    tape = record(partial(evaluate, sums.terms.nodes, sums.terms.outputs), (model.n,))
    return _Recorded(tape, row[:0], row[moves], variable[moves], matrix.data[moves], matrix)
