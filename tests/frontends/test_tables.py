"""Arithmetic in pandas, against pandas."""

import numpy as np
import pandas as pd
import pytest
from plain_calls import assert_faithful

from pbbjax import Problem

LABELS = list("abcd")
PRICE = pd.Series([3.0, 1, 4, 1.5], LABELS)
NEED = pd.Series([2.0, np.nan, 5, 7], list("dcba"))
FOODS = pd.DataFrame({"kcal": [1, 2, 3, 4], "fat": [0.5, 0.1, 0, 2], "kind": list("xxyy")}, LABELS)


def new_columns(x):
    table = FOODS.copy()
    table["amount"], table["scale"] = x, x[0]
    table["energy"] = table.kcal * table["amount"] + np.exp(table.fat)
    table["energy"] *= 2
    table.loc["a", "fat"] = x[1]
    table.loc[table.amount > 0, "kcal"] = 0
    table = table.assign(net=table.energy - table.scale)
    return table.net.sum(), table.fat.sum(), table.kcal.sum(), table[["energy", "fat"]].max().sum()


def a_rule_that_fills_a_table(x):
    table = pd.DataFrame({"load": [1.0, -2, 3], "level": 0.0})
    level = x[0]
    for t, row in table.iterrows():
        if level > row.load:
            level -= row["load"] * x[1]
            table.at[t, "level"] = level
    return table.level.sum(), table["level"].iloc[-1]


def rows_in_a_list(x):
    table = pd.DataFrame([{"t": t, "y": t * value} for t, value in enumerate(x)])
    both = pd.concat([table, table])
    return both.y.mean(), sum(row.y * row.t for row in table.itertuples()), table.values.sum()


CASES = {
    "labels are aligned": lambda x: (PRICE * x * NEED).sum(),
    "missing values": lambda x: [f(x * NEED) for f in (np.sum, np.mean, np.max, np.std)],
    "methods": lambda x: [getattr(PRICE * x, name)() for name in ("min", "mean", "std", "prod")],
    "a value that is missing for some x": lambda x: np.sqrt(PRICE * x).sum(),
    "by label": lambda x: [(x[0] * PRICE)["c"], (PRICE + x).loc["b"], (PRICE - x).iloc[0]],
    "products": lambda x: [
        PRICE @ x,
        (FOODS[["kcal", "fat"]].T @ x).fat,
        (PRICE * x).dot(PRICE[::-1]),
    ],
    "frames": lambda x: (FOODS[["kcal", "fat"]].mul(x, axis=0) ** 2).sum(axis=1).to_numpy(),
    "clip and where": lambda x: (PRICE * x).clip(lower=0).where(PRICE > 1, x[0]).cumsum().values,
    "masks": lambda x: [PRICE[x > 0].sum(), (s := PRICE * x)[s > 1].sum(), (s > 0).mean()],
    "differences": lambda x: pd.Series(x).diff().fillna(0).abs().rolling(2).mean().sum(),
    "apply": lambda x: FOODS.apply(lambda row: max(row.kcal * x[0], row.fat), axis=1).sum(),
    "groups": lambda x: FOODS.assign(y=x).groupby("kind")["y"].sum().tolist(),
    "a row by a whole number": lambda x: (
        FOODS.iloc[int(x[0]) + 1]["fat"] + FOODS.kcal.iloc[int(x[1])]
    ),
    "the best label": lambda x: FOODS.loc[(PRICE * x).idxmax(), "kcal"],
    "a series from a dict": lambda x: (pd.Series({"b": x[0], "a": 2}) * PRICE).sum(),
    **{f.__name__: f for f in (new_columns, a_rule_that_fills_a_table, rows_in_a_list)},
}


@pytest.mark.parametrize("name", CASES)
def test_the_graph_computes_what_pandas_does(name):
    before = FOODS.copy()
    assert_faithful(Problem(CASES[name], [-2] * 4, 2))
    pd.testing.assert_frame_equal(FOODS, before)


def test_a_table_from_outside_is_left_as_it_was():
    table = FOODS.copy()

    def f(x):
        table["y"] = table.fat * x[0]
        return table.y.sum()

    from pbbjax.modelling.model import build

    build(Problem(f, [0], [1]))
    pd.testing.assert_frame_equal(table, FOODS)
