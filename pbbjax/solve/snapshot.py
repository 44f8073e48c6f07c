"""The state of a search as named arrays, and back. The names are part of the file format."""

import hashlib
import warnings

import jax
import numpy as np

from pbbjax.batching import own_settings
from pbbjax.front import Front
from pbbjax.modelling.model import Model
from pbbjax.results.result import Result
from pbbjax.search.boxes import Boxes, Cover, layout
from pbbjax.search.state import State
from pbbjax.search.strategy import Strategy

Arrays = dict[str, np.ndarray]

# Raise this when the same function starts to get another fingerprint.
_TRACER = 1
_FRONT = ("x", "values", "defining", "fresh")
_COUNTS = ("proved", "iteration", "revision", "bounded", "evaluations")


def identity(model: Model) -> Arrays:
    """What tells one problem from another."""
    args = hashlib.sha256()
    for leaf in jax.tree.leaves(model.args):
        args.update(repr((leaf.shape, leaf.dtype.str)).encode() + leaf.tobytes())
    return {
        "problem/bounds": np.array([model.lower, model.upper]),
        "problem/integers": model.integer,
        "problem/maximize": model.signs < 0,
        "problem/args": np.array(args.hexdigest()),
        "problem/functions": np.array(model.program.fingerprint),
        "problem/tracer": np.array(f"{_TRACER} jax {jax.__version__}"),
    }


def take(state: State, identity: Arrays) -> Arrays:
    return (
        identity
        | {f"front/{name}": getattr(state.front, name) for name in _FRONT}
        | _cover_arrays("cover", state.cover)
        | ({} if state.rival is None else _cover_arrays("rival", state.rival))
        | {
            f"state/{name}": np.asarray(getattr(state, name))
            for name in (*_COUNTS, "unit", "typical")
        }
        | {f"memory/{name}": value for name, value in state.memory.items()}
    )


def restore(result: Result, strategy: Strategy, method: str) -> State | None:
    """The state behind `result`, or None if only its points can be trusted."""
    arrays, ours = result._snapshot(), identity(strategy.model)
    differing = [name for name in ours if not np.array_equal(arrays[name], ours[name])]
    if "problem/tracer" in differing and "problem/functions" in differing:
        differing.remove("problem/functions")
        if len(differing) == 1 and _same_values(result, strategy.model):
            warnings.warn(
                "resume was saved with another version of JAX or pbbjax, which traces the problem "
                "differently. Its points are kept, and the proof starts again.",
                stacklevel=3,
            )
            return None
        differing.append("problem/functions")
    for name in differing:
        if name != "problem/tracer":
            raise ValueError(
                f"resume comes from another problem: its {name.split('/')[1]} differ. Leave resume "
                "out, or reuse only its points with start=result.X."
            )
    usable = (result.certified and strategy.proves) or result.method == method
    return state_of(result) if usable and result.certified == strategy.proves else None


def _same_values(result: Result, model: Model) -> bool:
    with own_settings():
        rows = np.asarray(jax.vmap(lambda x: model.program.evaluate(x, model.args))(result.X[:64]))
    size = abs(result.F).max(axis=0, initial=0)
    return bool((abs(rows[:, : model.m] * model.signs - result.F[:64]) <= 1e-6 * size).all())


def _cover_arrays(role: str, cover: Cover) -> Arrays:
    fields = {name: cover.gather(name) for name in layout(cover.n, cover.blocks[0].m)}
    fields["blocks"] = np.array([len(block) for block in cover.blocks])
    return {f"{role}/{name}": value for name, value in fields.items()}


def _cover(role: str, arrays: Arrays) -> Cover:
    m = len(arrays[f"{role}/corner"])
    boxes = Boxes.unknown(arrays[f"{role}/lower"], arrays[f"{role}/upper"], m)
    for name in layout(boxes.n, m):
        setattr(boxes, name, arrays[f"{role}/{name}"])
    ends = np.cumsum(arrays[f"{role}/blocks"]).tolist()
    return Cover(tuple(boxes[a:b] for a, b in zip([0, *ends], ends, strict=False)))


def state_of(result: Result) -> State:
    arrays = result._snapshot()
    return State(
        front=Front(*(arrays[f"front/{name}"] for name in _FRONT)),
        cover=_cover("cover", arrays),
        rival=_cover("rival", arrays) if "rival/blocks" in arrays else None,
        unit=arrays["state/unit"],
        typical=arrays["state/typical"],
        history=result.history,
        memory={name[7:]: value for name, value in arrays.items() if name.startswith("memory/")},
        **{name: arrays[f"state/{name}"].item() for name in _COUNTS},
    )
