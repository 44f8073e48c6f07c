"""NumPy stand-ins for the parts of JAX that the grammar uses.

They run a program's source without compiling it, and in whatever precision x has.
"""

from types import SimpleNamespace

import numpy as np
from scipy import special


class Array(np.ndarray):
    """Indexed as in JAX: a read out of range is clamped, and a write out of range is dropped."""

    def __getitem__(self, index):
        if isinstance(index, int | np.integer | np.ndarray):
            index = np.minimum(np.maximum(index + len(self) * (index < 0), 0), len(self) - 1)
        return super().__getitem__(index)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __array_wrap__(self, array, context=None, return_scalar=False):
        return array.view(Array) if array.ndim else array[()]

    @property
    def at(self):
        return Updates(self)


class Updates:
    def __init__(self, array, index=None):
        self.array, self.index = array, index

    def __getitem__(self, index):
        return Updates(self.array, index)

    def set(self, value):
        changed = self.array.astype(np.result_type(self.array, value))
        if isinstance(self.index, slice) or -len(changed) <= self.index < len(changed):
            changed[self.index] = value
        return changed

    def add(self, value):
        return self.set(self.array[self.index] + value)

    def multiply(self, value):
        return self.set(self.array[self.index] * value)

    def divide(self, value):
        return self.set(self.array[self.index] / value)

    def max(self, value):
        return self.set(np.maximum(self.array[self.index], value))


def wrap(value):
    if isinstance(value, list):
        return [wrap(part) for part in value]
    value = np.asarray(value)
    return value.view(Array) if value.ndim else value[()]


def eliminate(a, b):
    """The solution and the determinant. NumPy's own routines know no extended precision."""
    table, sign = np.asarray(np.c_[a, b]), 1
    for k in range(len(a)):
        best = k + np.argmax(abs(table[k:, k]))
        table[[k, best]], sign = table[[best, k]], sign if best == k else -sign
        if table[k, k] == 0:
            return np.nan * b, 0 * table[:, : len(a)].sum()
        table -= np.outer(table[:, k] * (np.arange(len(a)) != k) / table[k, k], table[k])
    pivots = np.diagonal(table)
    return wrap((table[:, len(a) :] / pivots[:, None]).reshape(b.shape)), sign * pivots.prod()


def solve(a, b):
    return eliminate(a, b)[0] + 0 * (a.sum() + b.sum())


def cholesky(a):
    a, factor = np.asarray(a), np.zeros(a.shape, a.dtype)
    for k in range(len(a)):
        rest = a[k:, k] - factor[k:] @ factor[k]
        factor[k:, k] = rest / np.sqrt(rest[0] if rest[0] > 0 else np.nan)
    return wrap(np.tril(factor + 0 * factor.sum()))


def in_float64(function):
    return lambda a: wrap(function(np.asarray(a, float)))


class Numpy:
    """`jax.numpy`: NumPy's own functions, except where they differ."""

    linalg = SimpleNamespace(
        norm=np.linalg.norm,
        solve=solve,
        inv=lambda a: solve(a, np.eye(len(a))),
        det=lambda a: np.asarray(eliminate(a, np.ones(len(a)))[1]).view(Array),
        cholesky=cholesky,
    )

    def __getattr__(self, name):
        function = getattr(np, name)
        setattr(self, name, lambda *given, **keywords: wrap(function(*given, **keywords)))
        return getattr(self, name)

    def log(self, a):
        """The pole is undefined, as it is for `enclose`."""
        return np.log(self.where(a > 0, a, np.nan))

    def argsort(self, a):
        return wrap(np.argsort(a, kind="stable"))

    def interp(self, a, knots, values):
        values = np.asarray(values)
        right = np.clip(np.searchsorted(knots, a, side="right"), 1, len(knots) - 1)
        share = (a - knots[right - 1]) / (knots[right] - knots[right - 1])
        inside = values[right - 1] + share * (values[right] - values[right - 1])
        return self.where(a < knots[0], values[0], np.where(a > knots[-1], values[-1], inside))

    def piecewise(self, a, conditions, pieces):
        value = pieces[-1]
        for condition, piece in zip(conditions, pieces[:-1], strict=True):
            value = self.where(condition, piece(a), value)
        return value


def scan(step, carry, items, reverse=False):
    order = slice(None, None, -1 if reverse else 1)
    outputs = []
    for item in items[order]:
        carry, output = step(carry, item)
        outputs.append(output)
    return carry, jnp.array(outputs[order])


def fori_loop(start, stop, step, carry):
    for i in range(start, stop):
        carry = step(i, carry)
    return carry


def sigmoid(a):
    return np.exp(-np.logaddexp(0, -a))


def logsumexp(a):
    return a.max() + np.log(np.exp(a - a.max()).sum())


def celu(a, alpha=1.0):
    return jnp.where(a > 0, a, alpha * np.expm1(np.minimum(a, 0) / alpha))


jnp = Numpy()
lax = SimpleNamespace(
    cond=lambda condition, yes, no, *given: wrap((yes if condition else no)(*given)),
    switch=lambda index, branches, a: branches[min(max(index, 0), len(branches) - 1)](a),
    dynamic_slice=lambda a, start, sizes: a[start[0] + np.arange(1)],
    stop_gradient=lambda a: a,
    top_k=lambda a, k: (jnp.sort(a)[::-1][:k], None),
    scan=scan,
    fori_loop=fori_loop,
)
nn = SimpleNamespace(
    relu=lambda a: np.maximum(a, 0),
    relu6=lambda a: jnp.clip(a, 0, 6),
    hard_tanh=lambda a: jnp.clip(a, -1, 1),
    leaky_relu=lambda a, slope=0.01: jnp.where(a >= 0, a, slope * a),
    elu=celu,
    celu=celu,
    softplus=lambda a: np.logaddexp(a, 0),
    sigmoid=sigmoid,
    silu=lambda a: a * sigmoid(a),
    gelu=lambda a: a / 2 * (1 + np.tanh(np.sqrt(2 / np.pi) * (a + 0.044715 * a**3))),
    soft_sign=lambda a: a / (1 + abs(a)),
    logsumexp=logsumexp,
    softmax=lambda a: np.exp(a - a.max()) / np.exp(a - a.max()).sum(),
)
jax = SimpleNamespace(
    nn=nn,
    scipy=SimpleNamespace(
        linalg=SimpleNamespace(solve_triangular=lambda a, b, lower: solve(np.tril(a), b)),
        special=SimpleNamespace(
            gammaln=in_float64(special.gammaln), ndtri=in_float64(special.ndtri)
        ),
    ),
    jit=lambda function: function,
    checkpoint=lambda function: function,
    vmap=lambda function: lambda items: jnp.array([function(item) for item in items]),
)
