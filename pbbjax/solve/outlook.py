"""Where a run is heading, judged from its latter half. This informs, and decides nothing.

The gap of a branch and bound falls about as a power of the time, and the live boxes grow about
in proportion to it. Both are extrapolated so.
"""

import math
from typing import NamedTuple

import numpy as np

from pbbjax.results import wording

_SPACING = 1.1  # the least ratio of the times of two marks
_LEAST_SECONDS = 0.5  # a shorter run shows no trend
_PATIENCE = 5.0  # seconds before the progress line judges a run
_HOPELESS = 3600.0  # seconds still to go
_NARROWER = 0.99  # of the gap; with more left, it has not moved
_NEARLY_FULL = 0.9  # of max_boxes; the status or the progress line has said so by then
_COMPARED = 128  # points


class Mark(NamedTuple):
    """A run at one moment."""

    seconds: float  # of search, compilation aside
    values: np.ndarray  # (m, N), minimised
    gap: np.ndarray  # (m,)
    unit: np.ndarray  # (m,), about the tolerance
    full: float  # the share of `max_boxes` that is in use


class Outlook:
    def __init__(self) -> None:
        self._marks: list[Mark] = []  # the first is the last one from the run's former half
        self._now: Mark | None = None

    def note(self, now: Mark) -> None:
        marks, self._now = self._marks, now
        if not marks or now.seconds > _SPACING * marks[-1].seconds:
            marks.append(now)
        while len(marks) > 2 and marks[1].seconds <= now.seconds / 2:
            del marks[0]

    def remark(self) -> str:
        """A few words for the progress line, or none."""
        if not (span := self._span(_PATIENCE)):
            return ""
        proof, full = _to_proof(*span), _to_box_limit(*span)
        if full < min(proof, _HOPELESS):
            return f"getting nowhere, box_limit in {wording.duration(full)}"
        return "getting nowhere" if proof > _HOPELESS else f"{wording.duration(proof)} to go"

    def sentences(self, proves: bool) -> str:
        """On the designs and on the proof, for the message of a run that was cut short."""
        if not (span := self._span(_LEAST_SECONDS)):
            return ""
        return _on_designs(*span) + (_on_proof(*span) if proves else "")

    def _span(self, least: float) -> tuple[Mark, Mark] | None:
        now = self._now
        if now is None or now.seconds < least or not 0 < self._marks[0].seconds < now.seconds:
            return None
        return self._marks[0], now


def _on_designs(then: Mark, now: Mark) -> str:
    if now.values.size == 0:
        return ""
    lately, gain = f"the last {wording.number(now.seconds - then.seconds, 2)} s", _gain(then, now)
    if gain <= 1:
        return f" The designs have stopped improving: none gained a tolerance in {lately}."
    if gain == np.inf:
        return f" The designs are still improving: the first was found in {lately}."
    return (
        f" The designs are still improving, by up to {wording.number(gain, 2)} times the tolerance "
        f"in {lately}."
    )


def _on_proof(then: Mark, now: Mark) -> str:
    proof, full = _to_proof(then, now), _to_box_limit(then, now)
    if proof == 0 or now.values.size == 0:
        return ""
    if proof == np.inf:
        text = " The gap is not narrowing, so at its present rate the proof would never end"
    else:
        text = f" At its present rate the proof would take {wording.duration(proof)} more"
    if now.full < _NEARLY_FULL and full < proof:
        text += f", and max_boxes would stop it in {wording.duration(full)}"
    return text + "."


def _gain(then: Mark, now: Mark) -> float:
    """In units: how far some of today's points are ahead of the earlier front."""
    some = now.values[:, :: now.values.shape[1] // _COMPARED + 1]
    behind = ((then.values - value[:, None]) / now.unit[:, None] for value in some.T)
    return max(float(each.max(axis=0).min(initial=np.inf)) for each in behind)


def _to_proof(then: Mark, now: Mark) -> float:
    """Seconds until the gap is one unit."""
    before, gap = (float((mark.gap / now.unit).max()) for mark in (then, now))
    if gap <= 1:
        return 0.0
    if not gap < _NARROWER * before:
        return np.inf
    # A first finite gap says nothing of a rate. It is taken to fall as the time grows.
    power = math.log(before / gap) / math.log(now.seconds / then.seconds) if before < np.inf else 1
    return now.seconds * math.expm1(min(math.log(gap) / power, 100))


def _to_box_limit(then: Mark, now: Mark) -> float:
    """Seconds."""
    rate = (now.full - then.full) / (now.seconds - then.seconds)
    return max(1 - now.full, 0) / rate if rate > 0 else np.inf
