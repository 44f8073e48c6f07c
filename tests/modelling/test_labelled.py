"""Data with names of its own is read by name, or refused, and never swapped."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

import pbbjax
from pbbjax import Choice, Constraint, Problem, Real
from pbbjax.study import factors

BOX = Problem(
    lambda v: {"area": v["width"] * v["height"], "sag": 1 / v["height"]},
    variables={"width": Real(1, 9), "height": Real(1, 9)},
)
NAMED = Problem(lambda x: x, [1, 1], 9, variable_names=["width", "height"])
UNNAMED = Problem(lambda x: x, [1, 1], 9)
FORMS = {
    "dict": dict,
    "Series": pd.Series,
    "DataFrame": lambda row: pd.DataFrame([row]),
    "list of Series": lambda row: [pd.Series(row)],
    "records": lambda row: pd.DataFrame([row]).to_records(index=False),
    "record": lambda row: pd.DataFrame([row]).to_records(index=False)[0],
    "named tuples": lambda row: [namedtuple("Row", row)(**row)],
}


def point(problem, given):
    return problem.evaluate(given)[0].ravel().tolist()


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_points_are_read_by_name(form):
    assert point(NAMED, form({"height": 2, "width": 5})) == [5, 2]
    assert point(NAMED, form({"Height": 2, "cost": 7, "WIDTH": 5})) == [5, 2]
    assert point(NAMED, form({"Width": 7, "height": 2, "width": 5})) == [5, 2]
    assert point(UNNAMED, form({"X1": 2, "x0": 5})) == [5, 2]
    assert point(UNNAMED, form({"x2": 2, "x1": 5})) == [5, 2]


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize(
    "labels", [("height", "widht"), ("height_mm", "width_mm"), ("Width", "WIDTH")]
)
def test_names_that_speak_against_the_order_are_refused(form, labels):
    with pytest.raises(ValueError, match="width"):
        NAMED.evaluate(form(dict(zip(labels, [2, 5], strict=True))))


def test_other_names_are_read_in_order():
    assert point(NAMED, pd.DataFrame([[5, 2]])) == point(NAMED, pd.Series([5, 2])) == [5, 2]
    for labels in (["b", "a"], ["x1", "y"]):
        assert point(UNNAMED, pd.DataFrame([[5, 2]], columns=labels)) == [5, 2]
    with pytest.warns(UserWarning, match="labelled w, h, but the names are width, height"):
        assert point(NAMED, pd.DataFrame({"w": [5], "h": [2]})) == [5, 2]


def test_the_mark_of_a_savetxt_header_is_no_part_of_the_name():
    assert point(NAMED, pd.DataFrame({"# height": [2], "width": [5]})) == [5, 2]


def test_a_table_on_its_side_is_refused():
    with pytest.raises(ValueError, match="Transpose"):
        NAMED.evaluate(pd.DataFrame([[1, 2], [3, 4]], index=["width", "height"]))


def test_a_row_of_our_table_holds_a_choices_value():
    variables = {"rods": Choice([1, 2, 4]), "t": Real(0, 9, shape=2)}
    problem = Problem(lambda v: (v["rods"], v["t"][1]), variables=variables)
    assert point(problem, pd.Series({"t[1]": 7, "t[0]": 3, "rods": 2})) == [2, 7]
    assert point(problem, pd.DataFrame([{"t": [3, 7], "rods": 2}])) == [2, 7]


def test_bounds_are_paired_by_name():
    lower, upper = pd.Series({"height": 1, "width": 2}), pd.Series({"width": 9, "height": 5})
    named = NAMED.replace(lower=lower, upper=upper)
    assert (named.lower.tolist(), named.upper.tolist()) == ([2, 1], [9, 5])
    for each in (Problem(len, lower, upper), Real(lower, upper), Constraint(len, lower, upper)):
        assert each.upper.tolist() == [5, 9]
    assert pbbjax.enclose(lambda x: x, lower, upper)[1].tolist() == [5, 9]
    table = pd.DataFrame([[1, 2], [3, 4]], index=["a", "b"], columns=["c", "d"])
    assert Real(table, table.iloc[::-1, ::-1]).upper.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(ValueError, match="same labels"):
        Real(lower, upper.rename({"height": "depth"}))


def test_options_and_choices_follow_the_objectives_names():
    def backwards(area, sag):
        return pd.Series({"Sag": sag, "Area": area})

    options = {"atol": (0.5, 0.01), "within": (30, 0.9), "maximize": (False, False)}
    plain = pbbjax.run(BOX, xtol=[8, 1], **options)
    options = {name: backwards(*values) for name, values in options.items()}
    result = pbbjax.run(BOX, xtol=pd.Series({"height": 1, "width": 8}), **options)
    np.testing.assert_array_equal(result.boxes, plain.boxes)
    np.testing.assert_array_equal(result.X, plain.X)
    assert result.by_weights(backwards(1, 9)) == result.by_weights([1, 9])
    assert result.by_reference(backwards(2, 0.5)) == result.by_reference([2, 0.5])
    assert result.best("area", pd.Series({"sag": 0.3})) == result.best("area", [None, 0.3])
    flagged = pbbjax.run(BOX, maximize=backwards(True, False), max_iterations=0)
    assert flagged.maximize.tolist() == [True, False]
    assert factors.tolerance({"atol": backwards(2, 1)}) == {"atol": {"Sag": 1, "Area": 2}}
    with pytest.raises(ValueError, match="keys sag"):
        result.by_weights({"sag": 1})


def test_a_set_has_no_order():
    with pytest.raises(TypeError, match="no order"):
        NAMED.replace(variable_names={"width", "height"})
    with pytest.raises(ValueError, match="one limit or None for each"):
        pbbjax.run(BOX, within={30, 0.9})
