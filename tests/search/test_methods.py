"""`Stats.methods`, and the switch that takes its names."""

import copy
import pickle
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import pbbjax
from pbbjax import Auto, Constraint, Problem
from pbbjax.search.methods import BOUNDS, HEURISTICS

WORTH, WEIGHT = np.random.default_rng(0).integers(10, 99, (2, 2, 12))
PROBLEMS = {
    "kursawe": pbbjax.problems.get("kursawe"),
    "zdt4": pbbjax.problems.get("zdt4"),
    "knapsack": Problem(
        lambda x: -WORTH @ x,
        [0] * 12,
        1,
        integers=range(12),
        constraints=Constraint(lambda x: WEIGHT @ x, upper=300),
    ),
    "circle": Problem(
        lambda x: (x[0] * x[2], x[1] - x[2]),
        [0.1] * 3,
        2,
        constraints=Constraint(lambda x: jnp.sum(x**2), 2, 2),
    ),
    "plan": Problem(
        lambda x: (jnp.sum(x**2), x[0] - x[1]), [0] * 3, 1, constraints=Constraint(jnp.sum, 1, 1)
    ),
    "jump": Problem(lambda x: (x[0] + jnp.floor(3 * x[1]), 1 - x[0] - 2 * x[1]), [0, 0], 1),
}
USED_IN = {
    "intervals": "kursawe",
    "disjunctions": "jump",
    "propagation": "knapsack",
    "linear_programs": "knapsack",
    "aggregation": "zdt4",
    "sampling": "kursawe",
    "lp_points": "plan",
    "restoration": "circle",
    "sequential_lp": "kursawe",
    "interpolation": "plan",
}


def counts(result):
    return {name: entry | {"seconds": 0} for name, entry in result.stats.methods.items()}


@pytest.mark.parametrize("name", USED_IN)
def test_each_is_counted_and_the_proof_holds_without_it(name):
    problem = PROBLEMS[USED_IN[name]]
    full = pbbjax.run(problem, rtol=0.03)
    entry = full.stats.methods[name]
    assert entry.calls == entry["calls"] > 0 and entry.seconds > 0
    less = pbbjax.run(problem, rtol=0.03, method=Auto(off=[name]), max_iterations=5)
    assert name not in less.stats.methods
    assert less.certified
    for ours, theirs in ((full, less), (less, full)):
        beyond = (ours.front_bounds[:, None] <= theirs.F + 1e-5).all(axis=2).any(axis=0)
        assert beyond.all()


def test_the_gains_go_to_those_that_made_them():
    result = pbbjax.run(PROBLEMS["kursawe"], method=Auto(off=["intervals"], lifting=False))
    methods = result.stats.methods
    assert result.success and methods.keys() <= {*BOUNDS, *HEURISTICS}
    assert 0 < methods["taylor_models"].pruned <= result.stats.boxes
    assert "intervals" not in methods
    assert sum(entry.points for entry in methods.values()) >= len(result.X)


def test_intervals_stay_if_no_other_bound_is_left():
    result = pbbjax.run(PROBLEMS["kursawe"], method=Auto(off=BOUNDS))
    assert result.success and result.stats.methods["intervals"].calls == result.stats.boxes


def test_counts_travel_and_add_up_across_a_resume(tmp_path):
    problem = PROBLEMS["knapsack"]
    half = pbbjax.run(problem, max_iterations=2, checkpoint=tmp_path / "half.npz")
    loaded = pbbjax.load(tmp_path / "half.npz")
    for other in (loaded, pickle.loads(pickle.dumps(half)), copy.deepcopy(half)):
        assert other.stats.methods == half.stats.methods
        assert other.stats.methods["linear_programs"].calls > 0
    assert counts(pbbjax.run(problem, resume=loaded)) == counts(pbbjax.run(problem))
    assert len(half.stats) == 5


def test_a_file_without_counts_has_none():
    old = pbbjax.load(Path(__file__).parents[1] / "data" / "result_version_3.npz")
    assert old.stats.methods == {}


def test_names_are_checked():
    assert Auto(off=["nsga2", "sampling"]) == Auto(off={"sampling", "nsga2"})
    assert Auto(off="sampling").off == ("sampling",)
    with pytest.raises(ValueError, match="Did you mean 'sampling'"):
        Auto(off=["samplng"])
    with pytest.raises(TypeError, match="list of names"):
        Auto(off=True)
