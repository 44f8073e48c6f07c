"""Models of the kinds that a single rule serves, as a user would write them."""

import implicit_models
import jax.numpy as jnp
import numpy as np
import planning
import simulated
import sizing_models
import stores

from pbbjax import Constraint, Problem

RANDOM = np.random.default_rng(0)
TIMES, NOISE = np.linspace(0.1, 4, 30), 0.02 * RANDOM.normal(size=30)
RETURNS, FACTORS = RANDOM.uniform(0.02, 0.12, 10), RANDOM.normal(0, 0.1, (30, 10))
HIRE, RATES = RANDOM.uniform(8, 70, 6), RANDOM.uniform(1, 9, (2, 6))
PRICES, EMISSIONS = np.array([3.0, 4, 5, 6, 7]), np.array([9.0, 7, 6, 3, 2])


def network(edges, nodes):
    """The cost of conductors against the first node's potential. The last node is grounded."""
    B = (np.eye(nodes)[[a for a, _ in edges]] - np.eye(nodes)[[b for _, b in edges]])[:, :-1]
    lengths, load = 1 + np.arange(len(edges)) % 3, np.eye(nodes - 1)[0]
    return Problem(
        lambda k: (lengths @ k, jnp.linalg.solve((B.T * k) @ B, load)[0]), [0.2] * len(edges), 2
    )


def braced_frame(joints, bars, load):
    """Mass against sag, with limited stresses. The last two joints are fixed."""
    joints, bars = np.array(joints, float), np.array(bars)
    spans = joints[bars[:, 1]] - joints[bars[:, 0]]
    lengths, ends = np.hypot(*spans.T), np.eye(len(joints))[bars.T]
    B = ((ends[1] - ends[0])[:, :-2, None] * (spans / lengths[:, None])[:, None]).reshape(
        len(bars), -1
    )

    def analysis(areas):
        matrix = sum(
            2e4 * a / d * np.outer(b, b) for a, d, b in zip(areas, lengths, B, strict=True)
        )
        u = jnp.linalg.solve(matrix, np.array(load, float))
        return {"mass": lengths @ areas, "sag": -u[1], "stress": 2e4 * B @ u / lengths}

    limits = Constraint("stress", -16, 16)
    return Problem(analysis, [1] * len(bars), 40, minimize=["mass", "sag"], constraints=limits)


def parallel(a, b):
    return a * b / (a + b)


def loaded_filter(x):
    def gain(w):
        below = parallel(1 / (1j * w * x[1]), x[2] + 1j * w * 0.3)
        return abs(below / (x[0] + below))

    return 1 - gain(0.5), gain(6.0)


def ladder(x):
    def gain(w):
        second = x[2] + 1 / (1j * w * x[3])
        first = parallel(1 / (1j * w * x[1]), second)
        return abs(first / (1j * w * x[0] + 1 + first) * (second - x[2]) / second)

    return abs(gain(1.0) - 0.9), gain(5.0)


def fit(model, truth, upper):
    data = model(np.array(truth), np) + NOISE
    return Problem(lambda p: jnp.sum((model(p, jnp) - data) ** 2), [0.1] * len(truth), upper)


def decays(p, xp):
    return p[0] * xp.exp(-p[1] * TIMES) + p[2] * xp.exp(-p[3] * TIMES)


def peak(p, xp):
    return p[0] * xp.exp(-(((TIMES - p[1]) / p[2]) ** 2)) + p[3]


def portfolio(x):
    weights = x / x.sum()
    return weights @ np.cov(FACTORS.T) @ weights, -RETURNS @ weights


def recipe(x):
    shares = x / x.sum()
    return np.linspace(3, 7, 8) @ shares, np.linspace(9, 2, 8) @ shares**2


def purchase(cost):
    demand = Constraint(jnp.sum, 100, 100)
    return Problem(lambda x: (cost(x), EMISSIONS @ x), [0] * 5, 60, constraints=demand)


def matern_3_2(q, xp):
    return (1 + xp.sqrt(3 * q)) * xp.exp(-xp.sqrt(3 * q))


def sawtooth(x):
    side = jnp.floor(0.35 - x[1]) + 0.35
    return x[0] + abs(x[1] - 0.35) / abs(side), 1 - x[0] ** 2 + (x[1] - 0.35) / -side


MODELS = {
    **implicit_models.MODELS,
    "ring": network([(0, 1), (1, 2), (2, 3), (3, 0)], 4),
    "heat_path": network([(0, 1), (1, 2), (2, 3), (3, 4), (1, 4)], 5),
    "bridge": network([(0, 1), (0, 2), (1, 2), (1, 3), (2, 4), (3, 4), (3, 5), (4, 5)], 6),
    "crane": braced_frame(
        [(7, 0), (6.5, 2), (3, 0), (3.4, 2.6), (0, 0), (0, 3)],
        [(0, 1), (0, 2), (1, 3), (0, 3), (1, 2), (2, 3), (2, 4), (3, 5), (2, 5), (3, 4)],
        [0, -60, 0, 0, 0, -30, 0, 0],
    ),
    "loaded_filter": Problem(loaded_filter, [0.1] * 3, 3),
    "ladder": Problem(ladder, [0.1] * 4, 2),
    "two_decays": fit(decays, [2, 0.4, 1, 3], [4, 1, 4, 6]),
    "peak": fit(peak, [2, 1.5, 0.6, 0.3], 4),
    "matern_5_2": simulated.kernel(40, simulated.matern),
    "matern_3_2": simulated.kernel(40, matern_3_2),
    "portfolio": Problem(portfolio, [0] * 10, 1),
    "recipe": Problem(recipe, [0] * 8, 1),
    "discounts": purchase(lambda x: PRICES @ jnp.where(x >= 25, 0.8 * x, x)),
    "truckloads": purchase(lambda x: PRICES @ x + 30 * jnp.ceil(x / 20).sum()),
    "fixed_charges": purchase(lambda x: jnp.where(x > 0, 40 + PRICES * x, 0).sum()),
    "hired_trucks": Problem(
        lambda x: (HIRE @ jnp.ceil(x / 5) + RATES[0] @ x, RATES[1] @ x),
        [0] * 6,
        20,
        constraints=Constraint(jnp.sum, lower=50),
    ),
    "sawtooth": Problem(sawtooth, [0, 0], 1),
    **stores.MODELS,
    "free_ridge": Problem(
        lambda x: (
            jnp.sum((FACTORS[:, :3] @ x - TIMES) ** 2),
            jnp.sum((x[1:] - x[:-1]) ** 2) + x.sum() ** 2,
        ),
        [-np.inf] * 3,
        np.inf,
    ),
    "free_peak": Problem(
        lambda x: (x[5], EMISSIONS @ x[:5]),
        [0] * 6,
        [60] * 5 + [np.inf],
        constraints=[
            Constraint(lambda x: PRICES * x[:5] - x[5], upper=0),
            Constraint(lambda x: x[:5].sum(), 100, 100),
        ],
    ),
    "free_can": Problem(
        lambda x: x[0] * (x[0] + x[1]),
        [0, 0],
        np.inf,
        constraints=Constraint(lambda x: x[0] ** 2 * x[1], lower=100),
    ),
    "free_store": planning.storage(6 * 96).problem(),
    "small_roof": planning.storage(12 * 96, roof=25).problem(),
    "backlog": planning.production(1100).problem(),
    "ramps": planning.dispatch(240).problem(),
    "two_sided_total": Problem(
        lambda x: (PRICES @ x, EMISSIONS @ x**2),
        [0] * 5,
        60,
        constraints=[
            Constraint(lambda x: HIRE[:5] @ x, upper=3000),
            Constraint(lambda x: HIRE[:5] @ x, lower=3000),
        ],
    ),
} | sizing_models.MODELS
