"""Stocks that step through `min`, `max` and `if`, with and without slips in their rules.

The formulation for bounds must hold the traced one's exact values, in intervals of fractions.
"""

import contextlib
from collections import Counter
from fractions import Fraction
from unittest import mock

import numpy as np
from fuzzing.program import Fault
from fuzzing.statements import function_of

import pbbjax

STEPS = (
    """
    if {net} > {edge}:
        into = min(net, {rate}, ({size} - {s}) / {eta})
        {s} += {eta} * into
        a -= {price} * (net - into)
    else:
        out = min(-net, {rate}, {eta} * ({s} - {floor}))
        {s} -= out / {eta}
        b += -net - out + {slip}
    """,
    """
    into = min(max(net, 0), {rate}, ({size} - {s}) / {eta})
    out = max(0, min(-net + {slip}, {rate}, {s} - {floor}))
    {s} = {s} + {eta} * into - out / {eta}
    net -= into - out
    """,
    """
    into = min(max(net, {edge}), {size} - {s})
    out = min(max(-net, 0), {rate}, {s} + {slip})
    {s} += into - out
    a += {price} * out
    """,
    """
    if net >= {edge}:
        if {s} < {size}:
            {s} = min({s} + {eta} * net, {size} + {slip})
    elif {s} + net > {floor}:
        {s} += net
    else:
        b += {floor} - {s} - net
        {s} = {floor}
    """,
    """
    {s} += net
    if {s} > {size}:
        a += ({s} - {size}) * {price}
        {s} = {size} - {slip}
    used = min({s}, load, {rate})
    {s} -= used
    b += (load - used) ** 2
    """,
    """
    order = min(max({size} - {s} - due, 0), {rate})
    {s} += due - load
    due = order
    a += {s} if {s} >= {edge} else -{price} * {s}
    """,
    """
    flow = min(max(net, -{s}), {size} - {s})
    {s} += flow
    a = max(a, abs(net - flow))
    """,
    """
    if {s} < {floor} + 0.5:
        {s} += {rate}
        a += {price}
    {s} = max({s} - load, 0)
    """,
    """
    {s} = max({s} + sun - 0.5, 0)
    sold = min(max(net, 0), {s} + {slip})
    lent = min(max(-net, 0), {s})
    {s} -= sold + lent
    b += lent
    """,
    """
    spare = min(net + {slip}, {rate})
    if net > 0:
        a += max(net, min(spare, load)) - min({slip}, {rate}, load)
        b += spare - min({slip}, {rate}) if {s} > 0.5 else 0
    b += spare if {s} > 0.5 else 0
    """,
    "{s} *= {keep}",
    "{s} -= {s} * (1 - {keep})",
    "b += max({s} - {floor}, 0) + min({size}, {s}) - max({floor} - {s}, 0)",
    "a += {s} / (1 + load) if {s} <= load else load / (1 + load)",
)
PARTS = {
    "net": ("net", "net", "2 * net", "supply - load"),
    "edge": ("0", "0", "0", "0", "0.25", "x[2]"),
    "rate": ("x[2]", "0.5 * x[1]", "0.75", "(x[2] - 0.25)"),
    "size": ("x[1]", "x[1]", "2.0", "(x[1] * x[2] + 1)", "min(x[1], 1.5)"),
    "floor": ("0", "0", "0.1 * x[1]", "0.25"),
    "eta": ("0.95", "0.9", "1", "0.5"),
    "price": ("0.34", "x[2]", "load"),
    "slip": ("0", "0", "0", "0", "0", "1e-13", "-0.25", "0.5"),
    "keep": ("0.999", "(1 - 0.1 * x[2])", "1.125"),
}
SUPPLIES = ("x[0] * sun", "min(x[0] * sun, 2 * x[2])", "x[0] * x[2] * sun", "sun + 0.25 * t")
POINTS = 24


def random_source(rng: np.random.Generator) -> str:
    parts = {name: rng.choice(options) for name, options in PARTS.items()}
    chosen = [rng.choice(STEPS[:9]), *rng.choice(STEPS, rng.integers(3))]
    steps = [step.format(s=rng.choice(["s", "s", "t"]), **parts) for step in chosen]
    hours = (rng.integers(0, 9, (rng.integers(5, 9), 2)) / 4).tolist()
    first = rng.choice(["0.0", "0.0", "0.5 * x[1]", "x[1]", "1.0"])
    return source_of(steps, hours, first, rng.choice(SUPPLIES))


def source_of(steps: list[str], hours: list, first: str = "0.0", supply: str = SUPPLIES[0]) -> str:
    lines = [f"supply = {supply}", "net = supply - load"]
    lines += [line.removeprefix("    ") for step in steps for line in step.splitlines()]
    return (
        f"def model(x):\n    s = t = {first}\n    a = b = due = 0.0\n"
        f"    for sun, load in {hours}:\n"
        + "".join(f"        {line}\n" for line in lines)
        + "    return a + x[0], b + x[1], s - 0.5 * t + x[2]\n"
    )


def check(source: str, rng: np.random.Generator, blind: bool, lower=None) -> Counter:
    """`blind` hides the samples, which refute most false claims before any proof is tried."""
    from pbbjax.batching.machine import forget
    from pbbjax.modelling.model import build
    from pbbjax.presolve.stocks.atoms import Atoms

    lower = rng.choice([0, 0, 0, 0.5, -0.5], 3) if lower is None else np.array(lower, float)
    upper = np.array([3.0, 3, 2])
    model = build(pbbjax.Problem(function_of(source), lower, upper))
    forget()
    blinded = mock.patch.object(Atoms, "seems_negative", return_value=False)
    with blinded if blind else contextlib.nullcontext():
        rewritten = model.for_bounds
    if rewritten is model.program:
        return Counter()
    points = lower + (upper - lower) * rng.random((POINTS, 3)) ** rng.choice([1, 3], (POINTS, 3))
    points = np.where(rng.random(points.shape) < 0.5, (4 * points).round() / 4, points)  # ties
    for x in points.tolist():
        pairs = zip(enclosed(model.program, x), enclosed(rewritten, x), strict=True)
        for row, ((value, _), (low, high)) in enumerate(pairs):
            if not low <= value <= high:
                raise Fault(f"row {row} at {x}, from {lower}, is off by {float(low - value):.3g}")
    return Counter(rewritten=1, values=POINTS * model.m)


def enclosed(program, x: list[float]) -> list[tuple[Fraction, Fraction]]:
    """The rows at a point. An arm's claim is taken at its word, and a join's is checked."""
    ends: list[tuple] = []
    for op, operands, param in program.nodes:
        a, b, c = (*(ends[i] for i in operands), None, None, None)[:3]
        if op in ("variable", "constant", "between"):
            given = param if op == "between" else [x[param] if op == "variable" else param] * 2
            found = list(map(Fraction, given))
        elif op in ("select", "join"):
            found = [*(b if a[0] == 0 else ()), *(c if a[1] == 1 else ())]
            compared = {end for i in program.nodes[operands[0]][1] for end in ends[i]}
            if op == "join" and len(compared) == 1 and (b[1] < c[0] or c[1] < b[0]):
                raise Fault(f"the arms of a join differ at {x}")
        elif op == "restrict":
            found = [Fraction(min(max(end, param[0]), param[1])) for end in a]
        else:
            found = [_EXACT[op](p, q) for p in {*a} for q in {*(b or a)}]
            found += [0] * (op in ("abs", "square") and a[0] < 0 < a[1])
        ends.append((min(found), max(found)))
    return [ends[i] for i in program.outputs]


_EXACT = {
    **{"add": lambda a, b: a + b, "sub": lambda a, b: a - b, "neg": lambda a, _: -a},
    **{"mul": lambda a, b: a * b, "div": lambda a, b: a / b, "square": lambda a, _: a * a},
    **{"lt": lambda a, b: int(a < b), "le": lambda a, b: int(a <= b), "not": lambda a, _: 1 - a},
    **{"min": min, "max": max, "and": min, "or": max, "abs": lambda a, _: abs(a)},
}
