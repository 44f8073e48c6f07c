"""Models with a long catalogue or a forest, as a user would write them."""

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from pbbjax import Choice, Constraint, Problem, Real

RANGES = {"cement": (150, 500), "water": (130, 230), "slag": (0, 250), "ash": (0, 180)}
RANGES |= {"plasticiser": (0, 20), "age": (7, 90)}


def floor_beams(count=4000):
    random = np.random.default_rng(0)
    height = random.uniform(80, 600, count)
    width, flange = height * random.uniform(0.3, 1, count), random.uniform(4, 30, count)
    area = (2 * width + 0.6 * height) * flange
    beams = pd.DataFrame({"area": area, "height": height})
    beams["inertia"] = flange * height**2 * (width / 2 + 0.05 * height)
    beams["strength"] = random.choice([235, 275, 355], count)
    beams["price"] = 7.85e-3 * area * random.uniform(0.9, 1.6, count)

    def figures(v):
        beam, spacing, span = v["beam"], v["spacing"], 1000 * v["span"]
        load = 5 * spacing + 7.85e-5 * beam["area"]
        return {
            "cost": 0.03 / spacing * beam["price"] * span + 900 * spacing**2 + 2e7 / span,
            "sag": 5 * load * span**4 / (384 * 2.1e5 * beam["inertia"]),
            "stress": load * span**2 / 16 * beam["height"] / beam["inertia"] / beam["strength"],
        }

    variables = {"beam": Choice(beams), "spacing": Real(1, 5), "span": Real(4, 12)}
    limit = Constraint("stress", upper=1)
    return Problem(figures, variables=variables, minimize=["cost", "sag"], constraints=[limit])


def forests(n, rows=300):
    random = np.random.default_rng(0)
    mix = pd.DataFrame({name: random.uniform(*ends, rows) for name, ends in RANGES.items()})
    binder = mix.cement + 0.7 * mix.slag + 0.4 * mix.ash
    strong = 5.5 * binder / (mix.water - 2 * mix.plasticiser) * np.log(mix.age)
    shrunk = 0.1 * mix.water + 0.06 * mix.cement + 8 * np.sin(mix.slag / 60) + 0.1 * mix.age
    X = mix.iloc[:, :n]
    strength, shrinkage = (
        RandomForestRegressor(random_state=0).fit(X, y + random.normal(0, 1, rows))
        for y in (strong, shrunk)
    )

    def figures(v):
        row = pd.DataFrame([v])
        return {"strength": strength.predict(row)[0], "shrinkage": shrinkage.predict(row)[0]}

    variables = {name: Real(column.min(), column.max()) for name, column in X.items()}
    return Problem(figures, variables=variables, maximize=["strength"])


# Each takes seconds to make, so they are made on demand.
MAKERS = {
    "floor_beams": floor_beams,
    "forests_3": lambda: forests(3),
    "forests_6": lambda: forests(6),
}
