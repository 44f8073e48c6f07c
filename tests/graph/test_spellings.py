"""The many ways to write a thing with `jax.numpy` and `lax`, against JAX's own values.

Points lie on a grid of quarters, where indices leave their range, kinks and poles are hit, and
values tie, or anywhere between.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from interval.expressions import enclose_all
from jax import lax, nn
from jax.scipy import linalg, signal, special, stats
from jax.scipy.ndimage import map_coordinates

TABLE = np.array([3.0, -1, 4, 1.5])
GRID = np.arange(12.0).reshape(3, 4) ** 1.5
KNOTS = np.array([-1, 0, 0.5, 2])
MASK = np.array([True, False, True])
INF, NAN = np.inf, np.nan


def whole(v, dtype=int):
    return jnp.floor(2 * v).astype(dtype)


def finite(v):
    """Tells NaN and the infinities apart, and has a value everywhere."""
    return jnp.where(jnp.isnan(v), 7.0, jnp.clip(v, -50, 60))


def written(x, how, mode=None):
    return getattr(x.at[whole(x[0])], how)(x[1], mode=mode)


READS = {
    **{
        f"get, {mode}": lambda x, mode=mode: finite(x.at[whole(x)].get(mode=mode))
        for mode in ("clip", "fill", "promise_in_bounds")
    },
    "take, wrap": lambda x: jnp.take(x, whole(x[0]), mode="wrap"),
    "infinite fill": lambda x: (
        x.at[whole(x) - 1].get(mode="fill", fill_value=INF).min().clip(-9, 9)
    ),
    "integer fill": lambda x: jnp.take(np.int32([5, 6]), whole(x[0])),
    "flag fill": lambda x: jnp.where(jnp.take(MASK, whole(x[0])), x[1], x[2]),
    "two indices": lambda x: jnp.asarray(GRID)[whole(x[0]), whole(x[1])] * x[2],
    "row": lambda x: (GRID * x[2])[whole(x[0]), 1:3],
    "along an axis": lambda x: finite(jnp.take_along_axis(GRID * x[0], whole(x)[:, None], 1)),
    "mapped": lambda x: jax.vmap(lambda row, i: row[i])(GRID * x[0], whole(x)),
    "window": lambda x: lax.dynamic_slice(GRID * x[2], (whole(x[0]), whole(x[1])), (2, 2)),
    "no window": lambda x: lax.dynamic_slice(x[0], (), ()),
    "choose": lambda x: jnp.choose(whole(x[0]), [x[1], x[2], 1.0], mode="clip"),
    "coordinates": lambda x: map_coordinates(GRID, [x[0], x[1]], order=1),
    "diagonal": lambda x: jnp.diag(jnp.outer(x, x)) + jnp.diag(x).sum(0),
}
WRITES = {
    **{
        f"{how}, {mode}": lambda x, how=how, mode=mode: written(x, how, mode)
        for how, mode in [("set", "drop"), ("set", "clip"), ("add", "promise_in_bounds")]
    },
    **{how: lambda x, how=how: written(x, how) for how in ("subtract", "multiply", "min", "max")},
    "divide and power": lambda x: (4 + x).at[whole(x[0])].divide(3 + x[1]).at[1:].power(x[2] / 4),
    "apply": lambda x: x.at[np.array([0, 0, 2])].apply(jnp.sin),
    "repeated": lambda x: jnp.zeros(2).at[whole(x)].add(x),
    "block": lambda x: lax.dynamic_update_slice(GRID, x[None, :2], (whole(x[0]), whole(x[2]))),
    "flags": lambda x: jnp.zeros(3, bool).at[whole(x[0])].max(x[1] > 0),
    "segments": lambda x: jax.ops.segment_max(x, np.array([0, 0, 1]), 3).clip(-9),
    "bincount": lambda x: jnp.bincount(whole(x), x, length=2),
}
MOVES = {
    "permuting broadcast": lambda x: lax.broadcast_in_dim(GRID * x[:, None], (4, 2, 3), (2, 0))[1],
    "permuting reshape": lambda x: lax.reshape(GRID * x[:, None], (12,), (1, 0)),
    "pad": lambda x: lax.pad(x, x[0], [(-1, 2, 1)]),
    "reflect": lambda x: jnp.pad(x, 2, "reflect") + jnp.pad(x, 2, "edge"),
    "repeat": lambda x: jnp.repeat(x, np.array([2, 0, 1])) + jnp.tile(x, (2, 1))[1],
    "triangle": lambda x: jnp.tril(jnp.outer(x, x), -1) + jnp.rot90(jnp.vander(x)),
    "moving roll": lambda x: jnp.roll(x, whole(x[0])),
    "empty": lambda x: x[:0].sum() + x[:0].prod() + jnp.concatenate([x[:0], x]),
}
INTEGERS = {
    "quotients": lambda x: [f(whole(x[0]), whole(x[1])) for f in (lax.div, lax.rem)],
    "floors": lambda x: jnp.divmod(whole(x[0]), whole(x[1])),
    "narrow": lambda x: whole(x, np.int8) * np.int8(50),
    "unsigned": lambda x: whole(abs(x), np.uint8) - np.uint8(2),
    "narrowing": lambda x: (whole(x) * 100).astype(np.int8),
    "saturating": lambda x: (100 * x).astype(np.int8),
    "of NaN": lambda x: jnp.sqrt(x[0]).astype(np.int32),
    "powers": lambda x: [whole(x[0]) ** 3, finite(x[1] ** whole(x[0]))],
    "exponents": lambda x: [2 ** abs(whole(x[0])), whole(x[1]) ** whole(x[2]).clip(0, 3)],
    "negative exponents": lambda x: [
        2 ** whole(x[0], np.int8),
        jnp.int32(-1) ** whole(x[1], np.int32),
    ],
    "beyond floats": lambda x: jnp.diff(jnp.asarray([2**60, 2**60 + 1, 2**60 + 3])[whole(x[:2])]),
    "products": lambda x: [whole(x) @ np.array([1, -2, 3]), whole(x).prod(), whole(x).cumsum()],
    "flags": lambda x: [(x > 0) @ MASK, (x > 0) ^ MASK, (x > 0) * MASK, jnp.argmax(x > 0)],
    "rounding": lambda x: [jnp.round(x[0]), lax.round(x[0]), jnp.trunc(x[1]), x[2].astype(bool)],
    "places": lambda x: [jnp.digitize(x[0], KNOTS), jnp.searchsorted(KNOTS, -x[0], side="right")],
    "one hot": lambda x: nn.one_hot(whole(x[0]), 3) @ x,
}
UNDEFINED = {
    "quotient": lambda x: finite(x[0] / x[1]),
    "is NaN": lambda x: jnp.isnan(x[0] / x[1]),
    "zero times a quotient": lambda x: 0 * (x[0] / x[1]) < 1,
    "floor of a quotient": lambda x: finite(x[0] // x[1]),
    "remainders": lambda x: [finite(x[0] % x[1]), finite(jnp.fmod(x[0], x[1]))],
    "signed pole": lambda x: [jnp.arctan(1 / -x[0]), jnp.arctan((-x[1]) ** -3)],
    "signed root": lambda x: finite(lax.rsqrt(-x[0])),
    "signed angle": lambda x: jnp.arctan2(-x[0], -x[1]),
    "power": lambda x: [finite(x[0] ** x[1]), finite(jnp.sqrt(x[0]) ** x[1])],
    "nan_to_num": lambda x: jnp.nan_to_num(jnp.log(x[0]), nan=1.0, neginf=-9.0),
    "is finite": lambda x: [jnp.isfinite(jnp.log(x[0])), jnp.isinf(1 / x[1])],
    "largest float": lambda x: jnp.isfinite(jnp.where(x[0] > 0, np.finfo(float).max, x[1])),
    "skipping": lambda x: [jnp.nansum(jnp.sqrt(x)), jnp.fmax(jnp.sqrt(x[0]), x[1])],
    "ordering": lambda x: [finite(jnp.sort(jnp.sqrt(x))), jnp.argmin(jnp.sqrt(x))],
    "comparing": lambda x: [jnp.sqrt(x[0]) != x[1], ~(jnp.sqrt(x[0]) < x[1])],
    "infinite factor": lambda x: finite(jnp.where(x[0] > 0, INF, 1) * x[1]),
    "entropy": lambda x: finite(special.xlogy(x[0], x[1]) + special.entr(x[2])),
    "masked": lambda x: [special.logsumexp(x, where=MASK), nn.softmax(x, where=MASK)],
    "argsort": lambda x: jnp.argsort(jnp.sqrt(x)),
    "top_k of NaN": lambda x: jax.tree.map(finite, lax.top_k(-jnp.sqrt(x), 2)),
    "copysign": lambda x: [jnp.copysign(x[0], x[1]), jnp.copysign(2, -x[2]), jnp.signbit(x[0])],
    "gammaln": lambda x: finite(special.gammaln(x[0])),
    "quantile": lambda x: finite(stats.norm.ppf(x[0], x[1], 2)),
    "close": lambda x: jnp.isclose(x[0], x[1], atol=0.3),
}
BRANCHES = {
    "guards": lambda x: jnp.where(x > 0, jnp.sqrt(nn.leaky_relu(x, 0.5)), x / 2).sum(),
    "double guard": lambda x: jnp.where(x[0] > 0, x[0] * jnp.log(jnp.where(x[0] > 0, x[0], 1)), 0),
    "nested": lambda x: jnp.where(x[0] < 0, 0, jnp.where(x[0] < 1, x[0] * x[1], x[1])),
    "moving edge": lambda x: jnp.where(x[0] ** 2 < x[1], x[0] ** 2, x[1]) * x[2],
    "jumping edge": lambda x: jnp.where(jnp.floor(x[0]) < x[1], jnp.floor(x[0]), x[1]),
    "jump at the edge": lambda x: jnp.where(x[0] > 0, jnp.sign(x[0]), 0),
    "undefined edge": lambda x: jnp.where(jnp.sqrt(x[0]) < 1, jnp.sqrt(x[0]), 1),
    "select": lambda x: jnp.select([x[0] < 0, x[1] < x[0]], [x[2], x[1]], x[0]),
    "piecewise": lambda x: jnp.piecewise(x, [x < 0, x > 1], [jnp.sin, jnp.log, 0.5]),
    "select_n": lambda x: lax.select_n(whole(x[0]).clip(0, 2), x[0], x[1], x[2]),
    "mapped cond": lambda x: jax.vmap(lambda v: lax.cond(v > 0, jnp.log1p, jnp.sin, v))(x),
    "switch": lambda x: lax.switch(whole(x[0]), [jnp.sum, jnp.prod, lambda v: 1.0], x),
    "heaviside": lambda x: jnp.heaviside(x[0], x[1]),
    "crossed clamp": lambda x: lax.clamp(x[0], x[1], x[2]),
    "platform": lambda x: lax.platform_dependent(x, tpu=jnp.sin, default=jnp.cos),
}
LOOPS = {
    "backwards": lambda x: lax.scan(lambda s, v: (s * v + 1, s), x[0], x, reverse=True),
    "no steps": lambda x: lax.scan(lambda s, v: (s * v, s), x[0], x[:0]),
    "while": lambda x: lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 1, s[1] * x), (0, x)),
    "associative": lambda x: lax.associative_scan(jnp.maximum, x, reverse=True),
    "running": lambda x: [lax.cummin(x, reverse=True), lax.cumlogsumexp(x)],
    "vectorize": lambda x: jnp.vectorize(lambda a, b: a * b + 1)(x, x[0]),
    "gradient": lambda x: jax.grad(lambda v: jnp.tanh(v @ v) + nn.softplus(v[0]) * v[1])(x),
}
LIBRARY = {
    **{
        f"interp, {name}": lambda x, ends=ends: jnp.interp(x[0], KNOTS, TABLE, **ends)
        for name, ends in {
            "left": {"left": 9.0},
            "both": {"left": 9.0, "right": -9.0},
            "period": {"period": 4.0},
            "extrapolate": {"left": "extrapolate", "right": 2.0},
        }.items()
    },
    "interp, moving values": lambda x: jnp.interp(x[0], KNOTS[:3], x),
    "interp, moving knots": lambda x: jnp.interp(0.3, jnp.cumsum(1 + x**2) - 2, TABLE[:3]),
    "interp, a step": lambda x: jnp.interp(x[0], np.array([-1.0, 0, 0, 1]), TABLE),
    "matrices": lambda x: [jnp.linalg.det(jnp.vander(x)), jnp.cross(x, TABLE[:3]), MASK @ x],
    "batched": lambda x: jnp.einsum("ij,ik,j->ki", GRID, jnp.outer(x, x), TABLE),
    "norms": lambda x: [jnp.linalg.norm(x, order) for order in (1, 3, INF)],
    "statistics": lambda x: [jnp.median(x), jnp.std(x), jnp.ptp(x), jnp.trapezoid(x)],
    "normal": lambda x: stats.norm.pdf(x[0], x[1], 2) + stats.norm.cdf(x[2]),
    "squareplus": lambda x: nn.squareplus(x[0], 1 + x[1] ** 2),
    "polyval": lambda x: jnp.polyval(x, x[0]),
}


def square(x, n=4):
    """Diagonally dominant, and not symmetric."""
    return 9 * np.eye(n) + jnp.sin(x[0] * np.arange(n * n).reshape(n, n) / 9 + x[1])


def definite(x):
    return jnp.outer(x, x) + np.diag([3.0, 4, 5])


def loop_gain(x):
    s = 1j * np.array([0.3, 2])
    return (x[0] + 0.1 + x[1] / s + x[2] * s) / (s * s + 3 * s + 40)


def parts(z):
    return z.real, z.imag


MATRICES = {
    "solve": lambda x: [jnp.linalg.solve(square(x), TABLE), linalg.solve(square(x), GRID.T * x)],
    "inverse": lambda x: [jnp.linalg.inv(square(x, 3)), linalg.inv(square(x, 2))],
    "constant": lambda x: jnp.linalg.solve(GRID[:, 1:] + 9 * np.eye(3), x),
    "stacked": lambda x: jnp.linalg.solve(jnp.stack([square(x, 3), definite(x)]), GRID[:, :2]),
    "mapped": lambda x: jax.vmap(lambda v: jnp.linalg.solve(square(x * v, 3), x))(x[:2]),
    "gradient": lambda x: jax.grad(lambda v: jnp.linalg.solve(square(v, 3), v) @ TABLE[:3])(x),
    "cholesky": lambda x: [jnp.linalg.cholesky(definite(x)), linalg.cholesky(square(x, 3))],
    "cho_solve": lambda x: linalg.cho_solve(linalg.cho_factor(square(x)), TABLE),
    "positive": lambda x: linalg.solve(square(x, 3), x, assume_a="pos"),
    "triangular": lambda x: [
        linalg.solve_triangular(square(x, 3), x, trans=1, lower=True),
        linalg.solve_triangular(GRID[:, 1:] / 9, x, unit_diagonal=True),
        lax.linalg.triangular_solve(square(x), GRID, lower=True),
    ],
    "determinants": lambda x: [
        jax.vmap(jnp.linalg.det)(jnp.stack([square(x), square(-x)[::-1]]) / 9),
        linalg.det(square(x) / 9),
        jnp.linalg.slogdet(-square(x, 7)),
    ],
    "complex": lambda x: [
        parts(jnp.linalg.solve(square(x) + 1j * x[2] * np.eye(4, k=1), TABLE * (1 + 1j))),
        parts(jnp.linalg.solve(np.array([[1j, 2], [3, 4 - 1j]]), x[:2])),
        parts(linalg.solve_triangular(square(x, 2) * (1 + 2j), x[:2], trans="C")),
        parts(jnp.linalg.det(square(x) / (9 + 1j))),
    ],
}
COMPLEX = {
    "response": lambda x: [abs(1 / (1 + loop_gain(x))), parts(loop_gain(x) / (1 + loop_gain(x)))],
    "angle": lambda x: jnp.angle(1 + loop_gain(x)),
    "powers": lambda x: [parts((2 + x[0] + 1j * x[1]) ** k / 99) for k in (0, 2, 5, -3, 2.0)],
    "moduli": lambda x: [abs(-((x[0] + 1j * x[1]) ** 3).conj()), abs(jnp.exp(1j * x + x[0]))],
    "exponential": lambda x: [parts(jnp.exp(x * (0.5 - 2j))), parts(jnp.log(1 + loop_gain(x)))],
    "fractional": lambda x: parts((1j * np.array([0.5, 2])) ** x[0]),
    "polyval": lambda x: [parts(jnp.polyval(x, 0.5j)), parts(jnp.polyval(TABLE, x[0] * 1j - 1))],
    "sums": lambda x: [
        parts(f(lax.complex(x, x[::-1]))) for f in (jnp.sum, jnp.prod, jnp.cumsum, jnp.linalg.norm)
    ],
    "products": lambda x: [parts(x @ (GRID * 1j + 1)), parts(jnp.vdot(x + 1j, x * 1j))],
    "choices": lambda x: [
        parts(jnp.where(x > 0, x * (1 + 1j), x * 2j)),
        parts(lax.cond(x[0] > 0, jnp.conj, jnp.square, x[1] + 1j)),
        x[0] + 1j * x[1] == 0.25j,
    ],
    "indices": lambda x: parts((x + 1j).at[whole(x[0])].multiply(2j)[whole(x[1:])]),
    "steps": lambda x: parts(lax.scan(lambda z, v: (z * (v + 1j), z), 1j, x)[1]),
    "undefined": lambda x: [finite(part) for part in parts((x[2] + 1j) * (jnp.sqrt(x[0]) + 0j))],
}
SEQUENCES = {
    "convolve": lambda x: [jnp.convolve(x, TABLE, mode) for mode in ("full", "same", "valid")],
    "correlate": lambda x: [jnp.correlate(x, x[:2], "full"), parts(jnp.correlate(x, x[:2] + 1j))],
    "image": lambda x: signal.convolve2d(GRID, jnp.outer(x, x[:2]), "same"),
    "layer": lambda x: lax.conv_general_dilated(
        (GRID * x[:, None])[None],
        (TABLE[::-1] * x[1] + GRID[:2, None]).repeat(2, 1),
        *([2], [(-1, 3)], [2], [3], ("NWC", "WIO", "NCW"), 2),
    ),
    "argsort": lambda x: [
        x[jnp.argsort(x)],
        jnp.argsort(GRID / 9 * x[:, None], 0, descending=True),
    ],
    "unstable": lambda x: jnp.argsort(x, stable=False),
    "two keys": lambda x: lax.sort((whole(x), -x, x**2), num_keys=2),
    "top_k": lambda x: [lax.top_k(x, 2), lax.top_k(jnp.stack([-x, x + 1]), 1)],
}
FAMILIES = {
    "sequences": SEQUENCES,
    "matrices": MATRICES,
    "complex": COMPLEX,
    "read": READS,
    "write": WRITES,
    "move": MOVES,
    "integers": INTEGERS,
    "undefined": UNDEFINED,
    "branch": BRANCHES,
    "loop": LOOPS,
    "library": LIBRARY,
}
OVERFLOWING = {
    "narrow",
    "unsigned",
    "narrowing",
    "saturating",
    "of NaN",
    "beyond floats",
    "negative exponents",
    "top_k of NaN",
    "quotients",
    "floors",
}
BOXES = 400


@cache
def boxes():
    """Their ends, and in each a point followed by its neighbours along the three axes."""
    random = np.random.default_rng(0)
    lower = random.integers(-6, 8, (BOXES, 3)) / 4 * (random.random((BOXES, 3)) < 0.8) + 0.0
    lower[::2] += random.random((BOXES // 2, 3))
    width = random.choice([0, 0.25, 0.5, 2], (BOXES, 3))
    width[:100] = 0
    x, y = lower + width * random.choice([0, 0.3, 0.5, 1], (2, BOXES, 3))
    return lower, lower + width, np.stack([x, *np.where(np.eye(3, dtype=bool)[:, None], y, x)])


def flat(fun, x):
    return jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(fun(x))])


@cache
def floats(family):
    """JAX's values at the points, compiled once for the family."""

    def at(x):
        return {name: flat(fun, x) for name, fun in FAMILIES[family].items()}

    options = {"xla_backend_optimization_level": 0, "xla_disable_hlo_passes": "algsimp"}
    with jax.enable_x64(True):
        found = jax.jit(lambda x: lax.map(at, x), compiler_options=options)(
            boxes()[2].reshape(-1, 3)
        )
    return {name: np.asarray(values).reshape(4, BOXES, -1) for name, values in found.items()}


@pytest.mark.parametrize(
    ("family", "name"), [(family, name) for family, table in FAMILIES.items() for name in table]
)
def test_values_and_difference_quotients_are_enclosed(family, name):
    lower, upper, points = boxes()
    values = floats(family)[name]
    assert np.isfinite(values).all()
    enclosure, slopes = enclose_all(FAMILIES[family][name], lower, upper, sharp=True)
    inside = (enclosure.lo - 1e-12 <= values) & (values <= enclosure.hi + 1e-12)
    assert inside.all(), points[~inside.all(axis=-1)][0]

    for j in range(3):
        moved = points[j + 1, :, j] != points[0, :, j]
        secants = (values[j + 1] - values[0])[moved] / (points[j + 1] - points[0])[moved, j, None]
        lo, hi = slopes.lo[moved, :, j], slopes.hi[moved, :, j]
        inside = ((lo - 1e-10 <= secants) & (secants <= hi + 1e-10)).all(axis=-1)
        assert inside.all(), (j, lower[moved][~inside][0], upper[moved][~inside][0])

    tight = enclosure.defined & (enclosure.hi - enclosure.lo < 1e-9)
    assert tight[:100:2].mean() > (0 if name in OVERFLOWING else 0.9)
