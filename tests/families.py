"""Random problems, and brute force to judge them."""

from dataclasses import dataclass
from functools import cache

import jax.numpy as jnp
import moocore
import numpy as np
from scipy.optimize import minimize

import pbbjax

STEP = 2.0**-26


def wavy(x, a, xp):
    """Rows of a tilted bowl plus a wave, at points (..., n)."""
    bowl = (a["bend"] * (x[..., None, :] - a["centre"]) ** 2).sum(axis=-1)
    return bowl + x @ a["tilt"].T + a["height"] * xp.sin(x @ a["wave"].T)


def awkward(x, a, xp):
    """The same with a kink, a jump, an infinite slope and an undefined strip."""
    first, last = x[..., :1], x[..., -1:]
    rough = abs(first - a["centre"][:, 0]) + xp.where(last < a["height"], 0.2, 0)
    return wavy(x, a, xp) + 0.3 * rough + 0.3 * xp.sqrt(first + 0.8)


def summed(x, a, xp):
    """Nonlinear functions of separable sums, in which a relaxation finds many atoms."""
    each = x[..., None, :]
    terms = a["bend"] * (each - a["centre"]) ** 2 + a["tilt"] * each
    sums = (terms + 0.3 * a["height"][:, None] * xp.sin(a["wave"] * each)).sum(axis=-1)
    return xp.arctan(sums) + 0.1 * x[..., :1] * sums[..., ::-1]


@dataclass(frozen=True)
class Family:
    rows: object
    n: int
    m: int
    constraints: int
    steps: int  # of the brute-force grid in each variable
    whole: bool = False  # the variables are integers, which `rows` sees divided by 10

    def draw(self, seed):
        random, k, n = np.random.default_rng(seed), self.m + self.constraints, self.n
        a = {
            "bend": random.uniform(-0.3, 1, (k, n)),
            "centre": random.uniform(-1, 1, (k, n)),
            "tilt": random.normal(size=(k, n)) * random.choice([0.2, 1, 3], (k, 1)),
            "height": random.uniform(0, 0.5, k),
            "wave": random.normal(size=(k, n)) * 3,
            "limit": np.zeros(k),
        }
        values = self.values(self.grid(), a)
        a["limit"][self.m :] = np.nanquantile(values[:, self.m :], 0.75, axis=0)
        return a

    def values(self, x, a, xp=np):
        with np.errstate(invalid="ignore"):
            return self.rows(x / 10 if self.whole else x, a, xp) - a["limit"]

    def feasible(self, values, margin=0):
        return np.isfinite(values).all(axis=-1) & (values[..., self.m :] <= margin).all(axis=-1)

    def problem(self, a):
        reach = 10 if self.whole else 1
        return pbbjax.Problem(
            lambda x, a: self.values(x, a, jnp)[: self.m],
            [-reach] * self.n,
            reach,
            constraints=pbbjax.Constraint(lambda x, a: self.values(x, a, jnp)[self.m :], upper=0),
            integers=range(self.n * self.whole),
            args=(a,),
        )

    def grid(self):
        line = np.arange(-10.0, 11) if self.whole else np.linspace(-1, 1, self.steps)
        return np.stack(np.meshgrid(*[line] * self.n, indexing="ij"), axis=-1).reshape(-1, self.n)

    def best(self, a, polished=25):
        """The grid's nondominated points, and some of them solved to local optimality."""
        x = self.grid()
        x = x[self.feasible(self.values(x, a))]
        x = x[moocore.is_nondominated(self.values(x, a)[:, : self.m], keep_weakly=True)]
        if self.whole:
            return x, x
        solved = [self._polish(start, a) for start in x[:: len(x) // polished + 1]]
        solved = np.array([point for point in solved if point is not None]).reshape(-1, self.n)
        return np.r_[x, solved], solved

    def _polish(self, start, a):
        ceiling = np.r_[self.values(start, a)[: self.m], np.full(self.constraints, -1e-9)]

        @cache
        def linearised(*x):
            """By forward differences, inwards, and in one call."""
            steps = np.where(np.add(x, STEP) > 1, -STEP, STEP)
            values = self.values(x + np.eye(self.n + 1, self.n, -1) * steps, a)
            return values[0], (values[1:] - values[0]).T / steps

        found = minimize(
            lambda x: linearised(*x)[0][: self.m].sum(),
            start,
            jac=lambda x: linearised(*x)[1][: self.m].sum(axis=0),
            method="SLSQP",
            bounds=[(-1, 1)] * self.n,
            constraints={
                "type": "ineq",
                "fun": lambda x: ceiling - linearised(*x)[0],
                "jac": lambda x: -linearised(*x)[1],
            },
            options={"ftol": 1e-13},
        )
        return found.x if found.success and self.feasible(self.values(found.x, a)) else None


FAMILIES = {
    "two objectives": Family(wavy, n=2, m=2, constraints=2, steps=201),
    "three objectives": Family(wavy, n=3, m=3, constraints=1, steps=31),
    "awkward": Family(awkward, n=2, m=2, constraints=1, steps=201),
    "integers": Family(wavy, n=3, m=2, constraints=2, steps=21, whole=True),
    "sums": Family(summed, n=3, m=2, constraints=1, steps=41),
}


def shortfall(front, values):
    """How far `front` must move down to match or beat every row of `values`."""
    blocks = np.array_split(values, 1 + len(values) * len(front) // 100_000)
    columns = np.transpose(front)[:, None]
    return np.max(
        [(columns - b.T[..., None]).max(axis=0).min(axis=1).max() for b in blocks if len(b)]
    )


def covered(result, points, margin=0.0):
    lower, upper = result.boxes.lower - margin, result.boxes.upper + margin
    return np.array([((lower <= x) & (x <= upper)).all(axis=1).any() for x in points], bool)


def parabolas(x, shift, scale):
    """The Pareto set is x0 in [0, shift] with x1 = 0.3."""
    rest = (x[1] - 0.3) ** 2
    return scale[0] * (x[0] ** 2 + rest), scale[1] * ((x[0] - shift) ** 2 + rest)


PARABOLAS = pbbjax.Problem(parabolas, [-5, -1], [5, 1], args=(2.0, np.ones(2)))
