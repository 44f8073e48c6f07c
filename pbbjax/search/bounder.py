"""The default method's two kernels for a box, in the problem's variables or in lifted ones."""

from functools import partial
from typing import Any

import numpy as np

from pbbjax.batching import Kernel, in_chunks
from pbbjax.bounds import enclosures
from pbbjax.bounds.enclosures import Enclosures
from pbbjax.bounds.second_order import Frame, Steps, Verdict, judge
from pbbjax.modelling.model import Model
from pbbjax.search.engine import CHUNK, Engine


class Bounder:
    """Two kernels compile side by side, and the second serves every problem of the same size."""

    def __init__(self, engine: Engine, model: Model, steps: Steps) -> None:
        self.model, n, m, lifted = model, model.n, model.m, model.lifted
        most = CHUNK if model.program.rows * n <= 12 else CHUNK // 2  # to stay in the cache
        chunk = engine.affordable(128, passes=8) if lifted else engine.affordable(most)
        enclose = partial(enclosures.enclose_lifted if lifted else enclosures.enclose, model)
        curved = tuple(lifted.curved.tolist()) if lifted else ()
        frame = Frame(m, tuple(model.integer.tolist()), curved, steps)
        shapes = [(m,), (n,), (n,), *Enclosures.shapes(model.program.rows, n)]
        shapes += [(len(curved), n)] * 4 * bool(curved)
        self._widths = model.widths
        self.kernels = (
            Kernel(
                engine.kernels,
                ("judge", frame),
                partial(judge, frame),
                (np.ones((m, 1)), self._widths),
                shapes,
                chunk,
            ),
            engine.kernel(("enclose", model.key), enclose, model.args, [(n,), (n,)], chunk),
        )
        self.chunk = self.kernels[0].chunk

    def __call__(
        self, lower: np.ndarray, upper: np.ndarray, target: np.ndarray, unit: np.ndarray
    ) -> Verdict:
        judge, enclose = self.kernels

        def launch(lower: np.ndarray, upper: np.ndarray, target: np.ndarray) -> tuple[Any, ...]:
            found = enclose.launch(self.model.args, lower, upper)
            box = () if self.model.lifted else (lower, upper)
            return judge.launch((unit[:, None], self._widths), target, *box, *found)

        return Verdict(*in_chunks(launch, self.chunk, lower, upper, target))
