"""What the explorer is told of a result. These tests need no browser."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from results.test_results import CONVEX, made
from rods import RODS

import pbbjax
from pbbjax import Constraint
from pbbjax.modelling.layout import Slot
from pbbjax.results.explorer import ends
from pbbjax.results.explorer.content import content
from pbbjax.solve import report

STORED = sorted((Path(__file__).parents[1] / "data").glob("result_version_*.npz"))


def test_each_constraint_has_its_own_limits_also_in_a_file(tmp_path):
    problem = pbbjax.Problem(
        lambda x: {"p": x[0], "q": x[0] - x[1], "sum": x[0] + x[1]},
        [0, 0],
        [1, np.pi],
        minimize=["p"],
        maximize=["q"],
        constraints={
            "own": Constraint(lambda x: [x[0], x[1], x[1]], [-np.inf, -1, -np.inf], [7, 8, np.inf]),
            "sum": Constraint("sum", lower=0.5, upper=0.5),
            "gain": Constraint("q", lower=-2),
        },
    )
    pbbjax.run(problem, within={"q": -1}, max_iterations=2).save(tmp_path / "front.npz")
    told = content(pbbjax.load(tmp_path / "front.npz"))
    assert {each["name"]: each["limit"] for each in told["quantities"] if "limit" in each} == {
        **{"x0": "0 to 1", "x1": "0 to 3.14159", "sum": "= 0.5", "gain": "≥ -2"},
        **{"own[0]": "≤ 7", "own[1]": "-1 to 8", "own[2]": "any"},
    }
    assert told["banner"]["asked"] == "Asked: minimise p, and maximise q, with q at least -1."
    # The output that its constraint repeats is hidden, but is still downloaded.
    written = [told["quantities"][place] for place in told["csv"]["places"]]
    assert [each["name"] for each in written] == ["x0", "x1", "p", "q", "sum"]
    assert "kind" not in written[-1]


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_an_older_file_has_its_bounds_and_claims_no_limits(path):
    told = content(pbbjax.load(path))["quantities"]
    numbers = [each for each in told if each.get("kind") == "variable" and "labels" not in each]
    assert numbers and all(" to " in each["limit"] for each in numbers)
    assert not any("limit" in each for each in told if each.get("kind") == "constraint")


@pytest.mark.parametrize("status", sorted(report._MESSAGES.keys() - {"converged", "infeasible"}))
def test_the_banner_keeps_a_run_s_findings_and_drops_its_advice(status):
    result = made(CONVEX, status=status, message=f"{report._MESSAGES[status]} It stalls at 0.5.")
    banner = content(result)["banner"]
    assert (banner["state"], banner["findings"]) == ("unfinished", "It stalls at 0.5.")
    assert content(replace(result, certified=False))["banner"]["state"] == "unproved"


def test_a_limit_of_within_can_be_in_the_conflict():
    changes = {"status": "infeasible", "conflict": ("f1",), "_within": (None, 3.0)}
    result = made(CONVEX[:0], maximize=np.array([False, True]), **changes)
    assert content(result)["banner"]["tables"][0][1:] == [["f1", "≥ 3", "in conflict"]]


def test_only_the_labels_that_were_examined_are_named():
    result = pbbjax.run(RODS.fix({"bore": 0.016, "length": 1.7}), max_iterations=1)
    examined = dict(content(result)["banner"]["tables"][-1])
    assert (examined["bore"], examined["length"]) == ("0.016", "= 1.7")
    assert examined["metal"] == "steel; =carbon, woven; lead"


def test_numbers_as_labels_are_put_in_order():
    slot = Slot("x0", (), True, (25, 10, 99, 16))
    result = made(CONVEX[:3], [[0], [1], [3]], _slots=(slot,))
    assert content(result)["quantities"][2]["labels"] == ["10", "16", "25"]


def test_which_entries_lie_on_a_bound():
    bounds = np.array([[0, 1], [0, np.inf], [2, 2], [np.nan, np.nan], [-1e9, 1e9]])
    X = np.array([[1 - 1e-9, 0, 2, 0, 0], [0.999, 1e-3, 2, 0, 1]])
    assert np.argwhere(ends.on_bound(X, bounds)).tolist() == [[0, 0], [0, 1]]
