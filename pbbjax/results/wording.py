"""A result's numbers and its proof, in an engineer's words."""

from decimal import ROUND_CEILING, Context

import numpy as np

from pbbjax.results.contents import Contents

_NOTHING_USEFUL = "These designs are feasible, with nothing useful proved yet"
_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1))
_YEAR = 365 * 86_400


def number(value: float, digits: int = 4) -> str:
    """Rounded, and without an exponent where a person would write none."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    whole = rounded.is_integer() and abs(rounded) < 1e9
    return f"{rounded:,.0f}" if whole else f"{rounded:.{digits}g}"


def apart(value: float, other: float) -> str:
    """`number`, with the digits that it takes to tell `value` from `other`."""
    differing = (d for d in range(4, 17) if number(value, d) != number(other, d))
    return number(value, next(differing, 4))


def between(lower: float, upper: float) -> str:
    """Such as "at most 4". An end that is infinite, or nearly, is no limit."""
    low, high = number(lower, 10), number(upper, 10)
    if lower < -1e300:
        return "finite" if upper > 1e300 else f"at most {high}"
    if upper > 1e300:
        return f"at least {low}"
    return f"equal to {low}" if lower == upper else f"from {low} to {high}"


def joined(parts: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def gap(value: float) -> str:
    """Rounded up, since a smaller gap is not proved."""
    return number(float(Context(3, ROUND_CEILING).create_decimal(repr(float(value)))), 3)


def has_gap(result: Contents) -> bool:
    return bool(result.certified and len(result.F) and np.isfinite(result.gap).all())


def has_useful_gap(result: Contents) -> bool:
    """Whether the gap says more than the designs' own values do."""
    return has_gap(result) and not _too_wide(result).any()


def duration(seconds: float) -> str:
    """An estimate, to one digit."""
    if seconds >= _YEAR:
        return "years"
    unit, length = next((each for each in _UNITS if seconds >= 1.5 * each[1]), _UNITS[-1])
    count = max(round(float(f"{seconds / length:.1g}")), 1)
    return f"about {count} {unit}{'s' * (count > 1)}"


def limits(result: Contents) -> str:
    """The run's `within`, beyond which nothing is proved, as in "cost at most 500"."""
    triples = zip(result.objective_names, result.maximize, result._within, strict=False)
    return " and ".join(
        f"{name} at {'least' if up else 'most'} {limit:.15g}"
        for name, up, limit in triples
        if limit is not None
    )


def proof(result: Contents) -> str:
    """What is known of the designs that the result does not hold."""
    if not result.certified:
        found = "better designs" if len(result.F) else "feasible designs"
        return f"Nothing is proved: {found} may exist."
    design = "design" + f" with {limits(result)}" * bool(limits(result))
    if result.status == "infeasible":
        return f"Proved: no {design} meets the constraints."
    if len(result.F) == 0:
        return "No feasible design was found, but one may exist."
    if not has_gap(result):
        return f"{_NOTHING_USEFUL}: no gap is proved, and far better ones may exist."
    if (wide := _too_wide(result)).any():
        i = int(wide.argmax())
        scale = "the front's range" if np.ptp(result.F[:, i] / 2) else "the value itself"
        return f"{_NOTHING_USEFUL}: the gap in {result.objective_names[i]} is wider than {scale}."
    if not result.gap.any():
        return f"Proved: every feasible {design} is matched or beaten by one of these."
    pairs = zip(result.gap, result.objective_names, strict=True)
    *others, last = (f"{gap(value)} in {name}" for value, name in pairs)
    if not others:
        return f"Proved: no feasible {design} is better by more than {last}."
    return (
        f"Proved: for any feasible {design}, one of these is as good or better, "
        f"to within {', '.join(others)} and {last}."
    )


def assumptions(result: Contents) -> list[str]:
    return [f"Assumed: {sentence}" for sentence in result.assumptions]


def heading(result: Contents) -> str:
    count = len(result.F)
    return f"{result.name or 'Result'}: {result.status}, {count:,} design{'s' * (count != 1)}"


def ranges(result: Contents) -> list[list[str]]:
    """A table with a header, and a row per objective."""
    rows = [["objective", "goal", "best", "worst", "proved gap", "asked for"]]
    for i, name in enumerate(result.objective_names):
        values, up = result.F[:, i], bool(result.maximize[i])
        ends = [
            number(end(values), _digits(values)) if len(values) else "none" for end in (min, max)
        ]
        proved = gap(result.gap[i]) if has_gap(result) else "not proved"
        asked = gap(result.tolerance[i]) if np.isfinite(result.tolerance[i]) else "none"
        rows.append(
            [name, "maximise" if up else "minimise", *ends[:: -1 if up else 1], proved, asked]
        )
    return rows


def cost(result: Contents) -> str:
    stats = result.stats
    compiling = f", {stats.compile_seconds:.2g} s of it compiling" * (stats.compile_seconds > 0)
    return f"Method {result.method!r} took {number(stats.seconds, 3)} s{compiling}."


def aligned(rows: list[list[str]]) -> list[str]:
    """The indented lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def summary(result: Contents) -> str:
    """What `print(result)` shows."""
    table = aligned(ranges(result) if len(result.F) else [])
    advice = [result.message] * (not result.success)
    claims = [proof(result), *assumptions(result)]
    return "\n".join([heading(result), *table, *claims, *advice, cost(result)])


def _too_wide(result: Contents) -> np.ndarray:
    """`(m,)`: whether the gap is beyond the tolerance and the range, or else the one value."""
    half = np.ptp(result.F / 2, axis=0)
    half = np.where(half > 0, half, abs(result.F[0]) / 2)
    return (result.gap / 2 > half) & (result.gap > result.tolerance)


def _digits(values: np.ndarray) -> int:
    """Enough to show the range, also where it is a small part of the values."""
    spread = np.ptp(values / 2)
    return int(np.clip(np.log10(abs(values).max() / spread) + 3, 5, 15)) if spread > 0 else 5
