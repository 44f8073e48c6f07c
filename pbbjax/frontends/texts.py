"""Tells text that is only shown or kept, as by `print`, from text that is computed with."""

import dis
import functools
import itertools
from types import CodeType, FrameType

from pbbjax.frontends.refusals import is_users, package
from pbbjax.graph.nodes import names

_SHOWING = names("critical debug display error exception info pprint print warn warning")
_USES = ("CALL", "COMPARE", "CONTAINS", "BINARY_SUBSCR", "BINARY_SLICE")
_Span = tuple[tuple[int, int], tuple[int, int]]  # the first and last line and column


def is_only_shown(frame: FrameType | None) -> bool:
    """Whether the text that is being made below `frame` has no bearing on what is returned."""
    while frame is not None and not is_users(frame):
        frame = frame.f_back
    innermost = True
    while frame is not None and package(frame) != "pbbjax":
        if is_users(frame) and _is_shown(frame.f_code, frame.f_lasti, innermost):
            return True
        innermost, frame = frame.f_code.co_name in ("__repr__", "__str__"), frame.f_back
    return False


def is_printing(frame: FrameType) -> bool:
    """Whether it is at work on the arguments of `print` or of a logger."""
    return _is_shown(frame.f_code, frame.f_lasti, False)


@functools.lru_cache(256)
def _is_shown(code: CodeType, offset: int, makes_it: bool) -> bool:
    """Whether a step is within a call of `print` or the like whose result is dropped.

    For the step that `makes_it`, any such call will do if it takes the text as it is, and so will a
    name that is read only by those.
    """
    every = list(dis.get_instructions(code))
    steps = [step for step in every if step.opname != "PRECALL"]
    dropped = [a for a, b in itertools.pairwise(steps) if b.opname == "POP_TOP"]
    dropped = [step for step in dropped if step.opname.startswith("CALL")]
    starts = {span(step)[0] for step in steps if not _SHOWING.isdisjoint(loaded(step))}
    showing = [step for step in dropped if span(step)[0] in starts]

    def uses(step: dis.Instruction) -> list[dis.Instruction]:
        later = (each for each in steps if each.offset > step.offset)
        return [each for each in later if each.opname.startswith(_USES) and _holds(each, step)]

    def shown(step: dis.Instruction) -> bool:
        as_it_is = makes_it and len(found := uses(step)) == 1 and found[0] in dropped
        return as_it_is or any(_holds(call, step) for call in showing)

    def stored(step: dis.Instruction) -> object:
        """The local name that gets the text as it is, if any."""
        ends = ("STORE", "POP", "RETURN", "YIELD", "RAISE")
        end = next(s for s in steps if s.offset >= step.offset and s.opname.startswith(ends))
        if uses(step) or not end.opname.startswith("STORE_FAST"):
            return None
        return end.argval[0] if isinstance(end.argval, tuple) else end.argval

    start = max(step.offset for step in every if step.offset <= offset)
    here = next(step for step in steps if step.offset >= start)  # 3.11 may call in the step before
    if shown(here):
        return True
    if not makes_it or (name := stored(here)) is None:
        return False
    return all(shown(step) or stored(step) == name for step in steps if name in loaded(step))


def loaded(step: dis.Instruction) -> tuple[object, ...]:
    """The names that it reads."""
    if "LOAD" not in step.opname or "CONST" in step.opname:
        return ()
    found = step.argval if isinstance(step.argval, tuple) else (step.argval,)
    return found[1:] if step.opname.startswith("STORE") else found


def span(step: dis.Instruction) -> _Span:
    line, end_line, column, end_column = (place or 0 for place in step.positions or (0,) * 4)
    return (line, column), (end_line, end_column)


def _holds(outer: dis.Instruction, inner: dis.Instruction) -> bool:
    (start, end), (first, last) = span(outer), span(inner)
    return start <= first and last <= end
