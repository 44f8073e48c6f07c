"""Random expressions over the table of rules, and an mpmath judge for their enclosures."""

import operator
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
from jax import lax
from jax.scipy import special

from pbbjax.batching import Kernels, Machine
from pbbjax.graph.derivatives import slopes
from pbbjax.graph.domains import spell_out
from pbbjax.graph.from_jax.tracing import as_program, trace
from pbbjax.interval import Interval, assemble

mp = mpmath.MPContext()
mp.prec = 320
NAN = mp.nan
KNOTS, LEVELS = [-2, -0.5, 0.1, 1, 3], [1, -0.3, 0.7, 0.7, -2]


class Pole(Exception):
    """An infinite or enormous intermediate value, of which the judge has no opinion."""


def real(function):
    """Make an mpmath function return NaN outside its real domain, and pass NaN on."""

    def guarded(*operands):
        if any(mp.isnan(x) for x in operands):
            return NAN
        try:
            result = function(*operands)
        except (ZeroDivisionError, OverflowError):
            raise Pole from None
        if isinstance(result, mp.mpc):
            return NAN
        if mp.isinf(result):
            raise Pole
        return mp.mpf(result)

    return guarded


def bounded(function):
    """Keep mpmath from working for ever on an astronomical argument."""
    return lambda x: function(max(min(x, 1e5), -1e5))


def rational(function):
    def exactly(*operands):
        if any(x and abs(mp.mag(x)) > 5000 for x in operands):
            raise Pole
        fractions = (Fraction(*mpmath.libmp.to_rational(x._mpf_)) for x in operands)
        result = Fraction(function(*fractions))
        return mp.mpf(result.numerator) / result.denominator

    return exactly


def power(x, y):
    if y == 0 or x == 1:
        return mp.one
    if abs(y) > 1e6 or (x and abs(mp.mag(x)) > 1e6):
        raise Pole
    return real(operator.pow)(x, y)


def interp(x):
    x = max(min(x, KNOTS[-1]), KNOTS[0])
    i = max(i for i in range(len(KNOTS) - 1) if KNOTS[i] <= x)
    (a, b), (p, q) = map(mp.mpf, KNOTS[i : i + 2]), map(mp.mpf, LEVELS[i : i + 2])
    return p + (x - a) * (q - p) / (b - a)


def atan2(y, x):
    if y == 0 and x <= 0:
        raise Pole  # the angle depends on the sign of a zero
    return mp.atan2(y, x)


def log_gamma(x):
    if x <= 0 and x == mp.floor(x):
        raise Pole
    return mp.re(mp.loggamma(x))


def quantile(p):
    if p in (0, 1):
        raise Pole
    if not 0 < p < 1:
        return NAN
    if p > 0.5:
        return -quantile(1 - p)
    if p > 1e-3:
        return mp.sqrt(2) * mp.erfinv(2 * p - 1)
    y = -mp.sqrt(-2 * mp.log(p))
    for _ in range(12):  # Newton's method on the logarithm
        y -= mp.log(mp.ncdf(y) / p) * mp.ncdf(y) / mp.npdf(y)
    return y


def lookup(x):
    return jnp.asarray(LEVELS)[jnp.clip(jnp.floor(x), 0, 4).astype(int)] + 0 * x


def loop(x, y):
    return lax.fori_loop(0, 3, lambda i, z: z * y / 4 + i, x)


def three(function):
    return lambda a, b, c: function(jnp.stack([a, b, c]))


_UNARY = {
    **{
        name: (getattr(jnp, name), getattr(mp, name))
        for name in [
            "sqrt",
            "log",
            "log1p",
            "sin",
            "cos",
            "tan",
            "atan",
            "asin",
            "acos",
            "asinh",
            "acosh",
            "atanh",
            "floor",
            "ceil",
        ]
    },
    **{
        name: (getattr(jnp, name), bounded(getattr(mp, name)))
        for name in ["exp", "expm1", "sinh", "cosh", "tanh"]
    },
    **{f"x**{p}": (lambda x, p=p: x**p, lambda x, p=p: x**p) for p in (2, 3, 6, -1, -2, -3)},
    **{f"x**{p}": (lambda x, p=p: x**p, lambda x, p=p: x**p) for p in (0.1, 0.8, 2.5, -1.3, 4.0)},
    **{f"x*{c}": (lambda x, c=c: x * c, lambda x, c=c: x * c) for c in (0.1, -3)},
    **{f"x/{c}": (lambda x, c=c: x / c, lambda x, c=c: x / c) for c in (3.7, -2)},
    "neg": (jnp.negative, operator.neg),
    "abs": (jnp.abs, abs),
    "sign": (jnp.sign, mp.sign),
    "round": (jnp.round, mp.nint),
    "round away": (lax.round, lambda x: mp.sign(x) * mp.floor(abs(x) + 0.5)),
    "x log x": (lambda x: x * jnp.log(x), lambda x: x * mp.log(x) if x else NAN),
    "trunc": (jnp.trunc, lambda x: mp.sign(x) * mp.floor(abs(x))),
    "rsqrt": (lax.rsqrt, lambda x: 1 / mp.sqrt(x)),
    "cbrt": (jnp.cbrt, lambda x: mp.sign(x) * mp.cbrt(abs(x))),
    "exp2": (jnp.exp2, bounded(lambda x: mp.power(2, x))),
    "3**x": (lambda x: 3**x, bounded(lambda x: 3**x)),
    "log2": (jnp.log2, lambda x: mp.log(x, 2)),
    "logistic": (jax.nn.sigmoid, bounded(lambda x: 1 / (1 + mp.exp(-x)))),
    "softplus": (jax.nn.softplus, lambda x: max(x, 0) + mp.log1p(bounded(mp.exp)(-abs(x)))),
    "erf": (special.erf, bounded(mp.erf)),
    "erfc": (special.erfc, bounded(mp.erfc)),
    "erfinv": (special.erfinv, lambda x: mp.erfinv(x) if abs(x) <= 1 else NAN),
    "gammaln": (special.gammaln, log_gamma),
    "ndtri": (special.ndtri, quantile),
    "sinc": (jnp.sinc, mp.sincpi),
    "interp": (lambda x: jnp.interp(x, np.array(KNOTS), np.array(LEVELS)), interp),
    "lookup": (lookup, lambda x: LEVELS[int(mp.floor(max(min(x, 4), 0)))]),
    "elu": (jax.nn.elu, lambda x: x if x > 0 else bounded(mp.expm1)(x)),
}
_BINARY = {
    **{name: (getattr(operator, name),) * 2 for name in ("add", "sub", "mul", "truediv")},
    "|a|*b": (lambda a, b: abs(a) * b,) * 2,
    "|a|*|b|": (lambda a, b: abs(a) * abs(b),) * 2,
    "|a|+|b|": (lambda a, b: abs(a) + abs(b),) * 2,
    "a/|b|": (lambda a, b: a / abs(b),) * 2,
    "max": (jnp.maximum, max),
    "min": (jnp.minimum, min),
    "hypot": (jnp.hypot, mp.hypot),
    "length": (lambda a, b: jnp.sqrt(a**2 + b**2), mp.hypot),
    "root of ratio": (lambda a, b: jnp.sqrt(a / b), lambda a, b: mp.sqrt(a / b)),
    "atan2": (jnp.arctan2, atan2),
    "logaddexp": (jnp.logaddexp, lambda a, b: max(a, b) + mp.log1p(bounded(mp.exp)(-abs(a - b)))),
    "log mean": (
        lambda a, b: (a - b) / jnp.log(a / b),
        lambda a, b: (a - b) / mp.log(a / b) if a * b > 0 else NAN,
    ),
    "mod": (jnp.mod, rational(operator.mod)),
    "fmod": (lax.rem, rational(lambda a, b: a - b * int(a / b))),
    "floordiv": (jnp.floor_divide, rational(operator.floordiv)),
    "loop": (loop, lambda x, y: ((x * y / 4) * y / 4 + 1) * y / 4 + 2),
}
_TERNARY = {
    "sum": (three(lambda v: jnp.tile(v, 4).sum()), lambda *v: 4 * sum(v)),
    "cumsum": (three(lambda v: jnp.cumsum(v)[-1]), lambda *v: sum(v)),
    "prod": (three(jnp.prod), lambda *v: mp.fprod(v)),
    "largest": (three(jnp.max), max),
    "smallest": (three(jnp.min), min),
    "highest": (three(lambda v: jnp.sort(v)[2]), max),
    "norm": (three(jnp.linalg.norm), lambda *v: mp.norm(v)),
    "dot": (
        three(lambda v: v @ np.array([0.3, -2, 0.7])),
        lambda a, b, c: 0.3 * a - 2 * b + 0.7 * c,
    ),
    "long dot": (
        three(lambda v: jnp.tile(v, 50) @ np.tile([0.3, -2, 0.7], 50)),
        lambda a, b, c: 50 * (0.3 * a - 2 * b + 0.7 * c),
    ),
    "scatter": (three(lambda v: v.at[np.array([0, 0])].add(v[1:])[0]), lambda *v: sum(v)),
}
# name -> (operands, JAX function, mpmath function)
OPERATIONS = {
    name: (arity, ours, real(exact))
    for arity, table in enumerate([_UNARY, _BINARY, _TERNARY], 1)
    for name, (ours, exact) in table.items()
} | {  # these do not simply pass NaN on
    "pow": (2, jnp.power, power),
    "where": (3, lambda a, b, c: jnp.where(a < b, c, a), lambda a, b, c: c if a < b else a),
    "nan to 1": (
        1,
        lambda a: jnp.where(jnp.isnan(jnp.sqrt(a)), 1, a),
        lambda a: a if a >= 0 else mp.one,
    ),
    "angle of a ratio": (
        2,
        lambda a, b: jnp.arctan(a / b),
        real(lambda a, b: mp.atan(a / b)),
    ),
    "kink": (2, lambda a, b: jnp.where(a >= b, a, b), lambda a, b: a if a >= b else b),
    "gate": (2, lambda a, b: jnp.where(a > 0, a * b, 0), lambda a, b: a * b if a > 0 else mp.zero),
    "band": (
        3,
        lambda a, b, c: jnp.where((a <= b) & ~(c > 1) | (a == c), b, 0.5),
        lambda a, b, c: b if (a <= b and not c > 1) or a == c else mp.mpf(0.5),
    ),
    "cond": (
        2,
        lambda a, b: lax.cond(a > 0.5, jnp.sqrt, jnp.square, b),
        lambda a, b: real(mp.sqrt)(b) if a > 0.5 else b * b,
    ),
}


def random_expression(random, n, depth):
    """A variable's index, or (name, *operands). A float is added to a variable as an offset."""
    if depth == 0 or random.random() < 0.1:
        variable = int(random.integers(n))
        offset = float(random.choice([1, -1, 0.5, round(random.normal(), 2)]))
        return ("add", variable, offset) if random.random() < 0.3 else variable
    names = ["add", "sub", "mul"] if random.random() < 0.25 else list(OPERATIONS)
    name = names[random.integers(len(names))]
    return (name, *(random_expression(random, n, depth - 1) for _ in range(OPERATIONS[name][0])))


def evaluate(expression, x, exact=False):
    if isinstance(expression, int):
        return x[expression]
    if isinstance(expression, float):
        return mp.mpf(expression) if exact else expression
    name, *operands = expression
    values = [evaluate(operand, x, exact) for operand in operands]
    if exact and any(abs(value) > 1.8e308 * mp.one or mp.mag(value) > 1024 for value in values):
        raise Pole
    return OPERATIONS[name][2 if exact else 1](*values)


def random_boxes(random, count, n, extreme=False):
    """Points, slivers and wide boxes, whose ends are often special numbers."""
    special = [0, 0, 0, 1, -1, 0.5, 2, 3, -2, np.pi / 2, np.pi, -np.pi, 0.1]
    if extreme:
        special += [5e-324, -1e-310, 2.3e-308, -3e-308, 1e-160, 709.5, -745, 1e160, -1.7e308, 1e17]
    start = random.normal(size=(count, n)) * 10 ** random.uniform(-1.5, 1, (count, 1))
    if extreme:
        start *= 10 ** (random.uniform(-20, 20, (count, n)) * (random.random((count, n)) < 0.2))
    start = np.where(random.random((count, n)) < 0.35, random.choice(special, (count, n)), start)
    width = random.choice([0, 0, 1e-9, 1e-3, 0.1, 1, 5], (count, 1)) * random.normal(
        size=(count, n)
    )
    jump = random.random((count, n)) < 0.1
    stop = np.where(jump, random.choice(special, (count, n)), start + width)
    return np.minimum(start, stop) + 0.0, np.maximum(start, stop) + 0.0


class Enclosure(NamedTuple):
    lo: np.ndarray
    hi: np.ndarray
    defined: np.ndarray
    continuous: np.ndarray


def run_tape(tape, lower, upper):
    """Both ends (2, boxes, outputs), from the interpreter that the solver uses."""
    return Machine(Kernels(jax.devices()[:1]), tape)(lower.T, upper.T).swapaxes(1, 2)


def enclose_all(fun, lower, upper, sharp, args=()):
    """The enclosure (boxes, k) and the slopes (boxes, k, n)."""
    return enclose_program(as_program(trace(fun, lower.shape[1], args)), lower, upper, sharp)


def enclose_program(program, lower, upper, sharp):
    g, rows = spell_out(program)
    nodes = [*(row[i] for i in range(3) for row in rows), *np.ravel(slopes(g, rows)).tolist()]
    found = run_tape(assemble(g.nodes, g.n, enclosed=nodes, sharp=sharp), lower, upper)
    assert (found[0] <= found[1]).all() and (found[0] < np.inf).all() and (found[1] > -np.inf).all()
    value, defined, continuous, gradients = np.split(found, np.arange(1, 4) * len(rows), axis=-1)
    everywhere = (defined[0] > 0) & np.isfinite(value).all(axis=0)
    ends = np.where(defined[1] > 0, value, np.array([np.inf, -np.inf])[:, None, None])
    enclosure = Enclosure(*ends, everywhere, everywhere & (continuous[0] > 0))
    return enclosure, Interval(*gradients.reshape(2, len(lower), len(rows), g.n))


def judge(expression, row, lower, upper, bounds, random):
    """Assert that row `row` of `bounds` holds the true values and secants. Returns the counts."""
    enclosure, slopes = jax.tree.map(lambda array: array[:, row], bounds)
    assert not np.isnan([enclosure.lo, enclosure.hi]).any(), expression
    assert (slopes.lo <= slopes.hi).all(), expression
    counts = Counter()

    def truth(point):
        try:
            return evaluate(expression, [mp.mpf(float(x)) for x in point], exact=True)
        except Pole:
            return None

    for box, (lo, hi) in enumerate(zip(lower, upper, strict=True)):
        low, high, defined, _ = (field[box].item() for field in enclosure)
        share = random.choice([0, 1, random.random(), random.random()], (2, len(lo)))
        x, y = np.clip(lo * (1 - share) + hi * share, lo, hi)
        if random.random() < 0.2:
            x = np.clip(0, lo, hi)
        value, case = truth(x), (expression, lo.tolist(), hi.tolist(), x.tolist())
        if value is None:
            continue
        if mp.isnan(value):
            assert not defined, case
            counts["undefined"] += 1
            continue
        noise = abs(value) * mp.mpf(2) ** -280
        assert low <= value + noise and value - noise <= high, (*case, low, float(value), high)
        counts["values"] += 1
        for j in np.flatnonzero(x != y) if defined else ():
            other = truth(np.where(np.arange(len(x)) == j, y, x))
            if other is not None:
                step = mp.mpf(float(y[j])) - float(x[j])
                secant = (other - value) / step
                noise = (abs(other) + abs(value) + 1e-40) / abs(step) * mp.mpf(2) ** -250
                first, last = slopes.lo[box, j].item(), slopes.hi[box, j].item()
                holds = first <= secant + noise and secant - noise <= last
                assert holds, (*case, j, y[j], first, float(secant), last)
                counts["slopes"] += 1
    return counts


def fuzz(seed, expressions=8, boxes=128, n=3, depth=3):
    """Judge one batch of random expressions. Odd seeds use sharp rounding."""
    random = np.random.default_rng(seed)
    batch = [
        random_expression(random, n, random.integers(2, depth + 1)) for _ in range(expressions)
    ]
    lower, upper = random_boxes(random, boxes, n, extreme=seed % 4 >= 2)
    bounds = enclose_all(lambda x: [evaluate(e, x) for e in batch], lower, upper, bool(seed % 2))
    judged = (judge(e, row, lower, upper, bounds, random) for row, e in enumerate(batch))
    return sum(judged, Counter(expressions=expressions))
