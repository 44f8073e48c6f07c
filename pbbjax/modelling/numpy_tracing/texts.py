"""Tells text that is only shown, as by `print`, from text that a function may compute with."""

import dis
import functools
from types import CodeType, FrameType

from pbbjax.graph.nodes import names
from pbbjax.modelling.numpy_tracing.refusals import is_users, package

_SHOWING = names("critical debug display error exception info pprint print warn warning write")
_Span = tuple[tuple[int, int], tuple[int, int]]  # the first and last line and column


def is_only_shown(frame: FrameType | None) -> bool:
    """Whether the text that is being made below `frame` goes to the screen or to a log."""
    while frame is not None and not is_users(frame):
        frame = frame.f_back
    while frame is not None and package(frame) != "pbbjax":
        if is_users(frame) and _is_shown(frame.f_code, frame.f_lasti):
            return True
        frame = frame.f_back
    return False


@functools.lru_cache(256)
def _is_shown(code: CodeType, offset: int) -> bool:
    """Inside such a call, or stored under a name that only such calls read."""
    steps = list(dis.get_instructions(code))
    starts = {_span(step)[0] for step in steps if not _SHOWING.isdisjoint(_loaded(step))}
    calls = [_span(s) for s in steps if s.opname.startswith("CALL") and _span(s)[0] in starts]

    def inside(step: dis.Instruction) -> bool:
        first, last = _span(step)
        return any(start <= first and last <= end for start, end in calls)

    here = max(i for i, step in enumerate(steps) if step.offset <= offset)
    if inside(steps[here]):
        return True
    ends = ("STORE", "POP", "RETURN", "YIELD", "RAISE")
    end = next(step for step in steps[here:] if step.opname.startswith(ends))
    if end.opname.startswith("STORE_FAST"):
        name = end.argval[0] if isinstance(end.argval, tuple) else end.argval
        return all(inside(step) for step in steps if name in _loaded(step))
    return False


def _loaded(step: dis.Instruction) -> tuple[object, ...]:
    """The names that it reads."""
    if "LOAD" not in step.opname or "CONST" in step.opname:
        return ()
    found = step.argval if isinstance(step.argval, tuple) else (step.argval,)
    return found[1:] if step.opname.startswith("STORE") else found


def _span(step: dis.Instruction) -> _Span:
    line, end_line, column, end_column = (place or 0 for place in step.positions or (0,) * 4)
    return (line, column), (end_line, end_column)
