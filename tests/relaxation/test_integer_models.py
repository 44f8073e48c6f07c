"""Cuts, warm starts, dives and HiGHS's MIP solver, against enumeration."""

from fractions import Fraction

import numpy as np
import pytest
from fuzzing import forcing, trials
from fuzzing.logical import logical_case
from scipy.optimize import LinearConstraint, milp

import pbbjax
from pbbjax.batching import Kernels, Overdue
from pbbjax.graph import switches
from pbbjax.modelling.model import build
from pbbjax.relaxation import highs
from pbbjax.relaxation.probing import Probes
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.solve import options


@pytest.mark.parametrize("seed", range(6))
def test_every_feasible_point_meets_every_cut(seed):
    case = logical_case(random := np.random.default_rng(seed))
    relaxation = Relaxation.of(build(case.problem()), Kernels(options.devices(None)[0]))
    ends = relaxation.extended.lower[:, None], relaxation.extended.upper[:, None]
    with np.errstate(all="ignore"):
        probes = Probes(relaxation, *ends)
    points = random.uniform(case.lower, case.upper, (40, len(case.lower)))
    cuts = {cut for z in points for cut in probes.cuts(z)}
    feasible = case.witnesses[case.feasible(case.values, 1e-12)].astype(int)
    assert len(cuts) > 3
    for columns, coefficients, level in cuts:
        for x in np.unique(feasible[:, columns], axis=0).tolist():
            assert np.dot(list(map(Fraction, coefficients)), x) >= level


@pytest.mark.parametrize("seed", range(3))
def test_runs_with_cuts_and_searches_from_the_start(seed):
    assert trials.logical_model(seed)["certificates"]


def depots(sites=5, customers=10):
    """Only a capacity ties a customer to an open site, which makes a weak relaxation."""
    random = np.random.default_rng(0)
    rent, haul = random.integers(30, 60, sites), random.integers(1, 20, sites * customers)
    once = np.c_[np.zeros((customers, sites)), np.tile(np.eye(customers), sites)]
    room = np.c_[-customers * np.eye(sites), np.kron(np.eye(sites), np.ones(customers))]
    ends = np.r_[np.ones(customers), np.full(sites, -np.inf)], 1.0 * (np.arange(15) < customers)
    cost, rows = np.r_[rent, haul], np.r_[once, room]
    best = milp(cost, integrality=1, bounds=(0, 1), constraints=LinearConstraint(rows, *ends)).fun
    limits = pbbjax.Constraint(lambda x: rows @ x, *ends)
    n = len(cost)
    return pbbjax.Problem(
        lambda x: cost @ x, [0] * n, 1, integers=range(n), constraints=limits
    ), best


def test_cuts_close_what_takes_branching_without_them():
    problem, best = depots()
    with forcing.cuts_at_once():
        result = pbbjax.run(problem, atol=0.5)
        with switches.off("root_cuts"):
            without = pbbjax.run(problem, atol=0.5)
    assert result.F[0, 0] == without.F[0, 0] == round(best)
    assert 3 * result.stats.boxes <= without.stats.boxes


@pytest.mark.parametrize("name", ["diving", "mip_points"])
def test_a_heuristic_finds_a_point_at_the_root(name):
    others = {"diving", "mip_points", "sampling"} - {name}
    with forcing.cuts_at_once(), switches.off("root_cuts", *others):
        result = pbbjax.run(depots()[0], atol=0.5, max_iterations=1)
    assert result.stats.methods[name].points


def test_nodes_take_fewer_pivots_from_their_parents_basis(monkeypatch):
    pivot, pivots = highs.Solver._pivot, []
    monkeypatch.setattr(highs.Solver, "_pivot", lambda *a: pivots.append(pivot(*a)) or pivots[-1])
    means = []
    for off in ([], ["warm_starts"]):
        pivots.clear()
        with switches.off("root_cuts", "diving", *off):
            pbbjax.run(depots()[0], atol=0.5, max_iterations=3)
        means.append(np.mean(pivots[1:]))
    assert means[0] < 0.7 * means[1]


def test_the_clock_ends_a_search_of_the_mip_solver():
    def overdue():
        raise Overdue

    weights, n = np.random.default_rng(0).integers(100, 999, 30) + 0.0, 30
    rows = np.zeros(1, np.int32), np.arange(n, dtype=np.int32), weights
    program = -weights - 50, np.zeros(n), np.ones(n), np.zeros(1), weights.sum(keepdims=True) / 2
    given = {"rows": rows, "integer": np.ones(n, bool), "gap": 200}
    x = highs.integer_points(*program, **given, check_time=bool)[0][:, -1]
    assert 0.45 < weights @ x.round() / weights.sum() <= 0.5
    with pytest.raises(Overdue):
        highs.integer_points(*program, **given, check_time=overdue)
