"""The three promises of a result, against brute force on random constrained problems."""

import contextlib
from functools import cache

import moocore
import numpy as np
import pytest
from families import FAMILIES, covered, shortfall
from fuzzing import forcing

import pbbjax
import pbbjax.problems
from pbbjax.points import finder
from pbbjax.search import conclusion
from pbbjax.search.auto import rounds, scheduler
from pbbjax.search.auto.contractors import propagation
from pbbjax.search.auto.original import OriginalTree
from pbbjax.search.boxes import FOLDED, Boxes
from pbbjax.search.state import stored_covers

SEEDS = range(6)


@cache
def truth(name, seed):
    family = FAMILIES[name]
    a = family.draw(seed)
    return a, *family.best(a)


def values_around(family, a, x):
    """Of feasible points at all distances from x. At a kink, the local solver may stop short."""
    steps = np.random.default_rng(0).normal(size=(20_000, family.n))
    values = family.values((x + steps * np.geomspace(1e-6, 0.1, 20_000)[:, None]).clip(-1, 1), a)
    return values[family.feasible(values), : family.m]


def assert_promises_hold(result, name, seed):
    family, (a, best, optimal) = FAMILIES[name], truth(name, seed)
    values, own = family.values(best, a)[:, : family.m], family.values(result.X, a)
    assert result.certified
    assert family.feasible(own, 1e-13).all()
    np.testing.assert_allclose(result.F, own[:, : family.m], rtol=0, atol=1e-11)
    assert shortfall(result.front_bounds, values) <= 1e-11
    if np.isfinite(result.gap).all():
        assert shortfall(result.F - result.gap, values) <= 1e-11

    # A locally optimal point may lack a box only if a feasible point really beats it.
    found = family.values(np.r_[result._resume()["front/x"].T, best], a)
    found = found[family.feasible(found, 1e-13), : family.m]
    for x in optimal[~covered(result, optimal, 0 if family.whole else 1e-5)]:
        rivals = found if family.whole else np.r_[found, values_around(family, a, x)]
        assert (rivals < family.values(x, a)[: family.m]).all(axis=1).any(), f"{x} is lost"


@pytest.mark.parametrize("name", FAMILIES)
def test_finished_and_unfinished_runs(name):
    family = FAMILIES[name]
    for seed in SEEDS:
        problem = family.problem(truth(name, seed)[0])
        rtol = 2e-2 if family.m == 3 else (1e-2, 1e-3)[seed % 2]
        result = pbbjax.run(problem, rtol=rtol, seed=seed)
        assert result.success
        assert (result.gap <= rtol * np.ptp(result.F, axis=0) + 1e-8).all()
        assert_promises_hold(result, name, seed)
        for limit in ({"max_iterations": seed % 3}, {"max_boxes": 3 + 12 * seed}):
            early = pbbjax.run(problem, rtol=1e-4, seed=seed, **limit)
            assert_promises_hold(early, name, seed)


def test_a_large_front_that_is_not_thinned_keeps_the_promises(monkeypatch):
    problem = FAMILIES["two objectives"].problem(truth("two objectives", 0)[0])
    thinned = pbbjax.run(problem, rtol=1e-3)
    monkeypatch.setattr(conclusion, "_LARGE", 0)
    monkeypatch.setattr(conclusion, "_OF_POINTS", 0.1)
    whole = pbbjax.run(problem, rtol=1e-3)
    assert whole.success and len(whole.X) > len(thinned.X)
    assert moocore.is_nondominated(whole.F, keep_weakly=True).all()
    assert_promises_hold(whole, "two objectives", 0)


def test_a_full_front_still_takes_the_points_that_the_gap_lacks(monkeypatch):
    problem = FAMILIES["two objectives"].problem(truth("two objectives", 0)[0])
    monkeypatch.setattr(finder, "_MAX_FRONT_COST", 4 * 50)
    monkeypatch.setattr(finder, "_RESERVE", 10)
    assert pbbjax.run(problem, rtol=3e-3, max_iterations=40).success
    monkeypatch.setattr(finder, "_RESERVE", 1)
    assert not pbbjax.run(problem, rtol=3e-3, max_boxes=5000).success


def test_a_poor_front_gets_an_honest_gap():
    """Without the descent the gap is wide, so that the bounds alone must carry it."""
    for seed in SEEDS:
        problem = FAMILIES["two objectives"].problem(truth("two objectives", seed)[0])
        for limit in (8, 40, 200):
            method = pbbjax.Auto(descent=False)
            result = pbbjax.run(problem, rtol=1e-3, method=method, max_boxes=limit)
            assert len(result.boxes.lower) <= limit
            assert_promises_hold(result, "two objectives", seed)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_cover_of_nodes_alone(name, nodes_alone):
    family = FAMILIES[name]
    for seed in SEEDS[:3]:
        problem, result = family.problem(truth(name, seed)[0]), None
        for limit in (2, 6, 60):
            rtol = 0.1 if family.m == 3 else 1e-2
            result = pbbjax.run(problem, rtol=rtol, max_iterations=limit, resume=result)
            assert "cover/0/point" in result._resume()
            assert_promises_hold(result, name, seed)
        assert result.success


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("nodes", [False, True])
def test_parts_keep_the_promises(name, nodes):
    family, seed = FAMILIES[name], 1 + nodes
    problem, result = family.problem(truth(name, seed)[0]), None
    rtol = 0.1 if family.m == 3 else 1e-2 if nodes else 1e-3
    with forcing.rounds_at_once(), forcing.nodes_alone() if nodes else contextlib.nullcontext():
        for limit in (3, 5, 60):
            result = pbbjax.run(problem, rtol=rtol, max_iterations=limit, resume=result)
            assert_promises_hold(result, name, seed)
    assert result.success


def test_parts_that_fold_their_boxes_keep_the_promises_in_fewer_boxes():
    problem = FAMILIES["two objectives"].problem(truth("two objectives", 1)[0])
    with forcing.rounds_at_once(folding=True):
        folded = pbbjax.run(problem, rtol=1e-3)
    whole, stored = pbbjax.run(problem, rtol=1e-3), folded._resume()
    assert folded.success and len(folded.boxes.lower) < len(whole.boxes.lower)
    assert_promises_hold(folded, "two objectives", 1)
    assert (stored["cover/0/stamp"] == FOLDED).any()
    just_met = 1.001e-3 * stored["state/unit"][0] / folded.tolerance[0]
    looser = pbbjax.run(problem, rtol=[just_met, 2e-3], resume=folded)
    assert looser.success and looser.stats[:2] == folded.stats[:2]
    tighter = pbbjax.run(problem, rtol=2e-4, resume=folded)
    assert shortfall(folded.F - folded.gap, tighter.F) <= 0
    assert tighter.success and len(tighter.boxes.lower) > 10 * len(folded.boxes.lower)
    assert_promises_hold(tighter, "two objectives", 1)
    stored = tighter._resume()
    assert (stored["cover/0/gap"][stored["cover/0/stamp"] == FOLDED] <= 1).all()


def test_folded_boxes_keep_their_proof_where_the_front_is_one_point():
    def ring(x):
        r = (x**2).sum()
        return r * r - 2 * r, 2 * (r * r - 2 * r) + 1

    problem = pbbjax.Problem(ring, [-5] * 2, [5] * 2)
    options = {"method": pbbjax.Auto(off=["aggregation", "linear_programs", "taylor_models"])}
    with forcing.rounds_at_once(folding=True):
        result = pbbjax.run(problem, max_iterations=20, **options)
    assert result.success and (result._resume()["cover/0/stamp"] == FOLDED).any()
    assert shortfall(result.F - result.gap, np.array([[-1.0, -1.0]])) <= 0


def test_a_run_whose_boxes_would_not_fit_closes_them_a_few_at_a_time(monkeypatch):
    problem = pbbjax.problems.get("fonseca", n=4)
    off = ["aggregation", "linear_programs", "taylor_models"]
    options = {"rtol": 1e-3, "max_boxes": 30_000, "method": pbbjax.Auto(off=off)}
    assert pbbjax.run(problem, **options).status == "box_limit"
    monkeypatch.setattr(rounds, "FIRST_ROUND", 0)
    result = pbbjax.run(problem, workers=1, **options)
    assert result.success and max(record.boxes for record in result.history) <= 30_000
    on_front = problem.evaluate(np.linspace(-0.5, 0.5, 2000)[:, None].repeat(4, axis=1))[0]
    assert shortfall(result.F - result.gap, on_front) <= 0


def test_two_covers_survive_a_resume(monkeypatch, tmp_path):
    monkeypatch.setattr(scheduler, "LATE", 0.01)
    problem = FAMILIES["sums"].problem(truth("sums", 1)[0])
    pbbjax.run(problem, rtol=1e-3, max_iterations=4, checkpoint=tmp_path / "half.npz")
    assert len(stored_covers(pbbjax.load(tmp_path / "half.npz")._resume(), Boxes)) == 2
    whole = pbbjax.run(problem, rtol=1e-3)
    resumed = pbbjax.run(problem, rtol=1e-3, resume=tmp_path / "half.npz")
    np.testing.assert_array_equal(resumed.X, whole.X)
    plain = pbbjax.run(problem, method=pbbjax.Auto(lifting=False), resume=tmp_path / "half.npz")
    paper = pbbjax.run(problem, method="bb", rtol=0.3, resume=tmp_path / "half.npz")
    for result in (resumed, plain, paper):
        assert result.success
        assert_promises_hold(result, "sums", 1)


def test_propagation_takes_from_a_box_only_what_is_infeasible_or_beaten(monkeypatch):
    narrowed, random, lost = propagation.BoxPropagation.narrowed, np.random.default_rng(0), []

    def checked(self, boxes, state, relaxation):
        lower, upper, empty = found = narrowed(self, boxes, state, relaxation)
        share = random.uniform(-0.3, 1.3, (20, *lower.shape)).clip(0, 1)
        x = (boxes.lower + share * (boxes.upper - boxes.lower)).clip(boxes.lower, boxes.upper)
        x = np.round(x) if family.whole else x
        gone = empty | ((x < lower) | (upper < x)).any(axis=1)
        values = family.values(x.swapaxes(1, 2)[gone], a)
        values = values[family.feasible(values, -1e-12), : family.m]
        assert (values[:, None] + 1e-11 >= state.front.values.T).all(axis=2).any(axis=1).all()
        lost.append(len(values))
        return found

    monkeypatch.setattr(propagation.BoxPropagation, "narrowed", checked)
    monkeypatch.setattr(propagation, "_WASTED", 1e9)
    for name, family in FAMILIES.items():
        a, method = truth(name, 0)[0], pbbjax.Auto(off=["linear_programs", "aggregation"])
        rtol = 0.1 if family.m == 3 else 1e-2
        result = pbbjax.run(family.problem(a), rtol=rtol, method=method, max_boxes=300)
        assert_promises_hold(result, name, 0)
    assert sum(lost) > 100


@pytest.mark.parametrize("name", FAMILIES)
def test_every_box_of_a_run_against_points_inside_it(name, monkeypatch):
    """Each step may drop only points that are infeasible or dominated, and bounds the others."""
    family, random = FAMILIES[name], np.random.default_rng(0)
    bound, discard = OriginalTree.bound, OriginalTree.discard
    checked = []

    def points_in(boxes):
        lower, upper = (end[: family.n].T[:, None] for end in (boxes.lower, boxes.upper))
        x = lower + random.uniform(-0.3, 1.3, (len(boxes), 40, family.n)).clip(0, 1) * (
            upper - lower
        )
        x = np.clip(np.round(x) if family.whole else x, lower, upper)
        values = family.values(x, a)
        return x, values[..., : family.m], family.feasible(values, -1e-12)

    def inside(x, boxes):
        return ((boxes.lower.T[:, None] <= x) & (x <= boxes.upper.T[:, None])).all(axis=-1)

    def checked_bound(self, children, state):
        x, values, feasible = points_in(children)
        outcome = bound(self, children, state)  # which also narrows `children`
        alive = (children.lower <= children.upper).all(axis=0)
        assert not feasible[~alive].any()
        boxes, x, values, feasible = children[alive], x[alive], values[alive], feasible[alive]
        assert (values >= boxes.corner.T[:, None] - 1e-11)[feasible].all()
        sums = np.einsum("cmk,ksm->ksc", boxes.weights, values)
        slack = 1e-11 * boxes.weights.sum(axis=1).T[:, None]
        assert (sums >= boxes.levels.T[:, None] - slack)[feasible].all()
        moved = family.values(np.clip(x, boxes.lower.T[:, None], boxes.upper.T[:, None]), a)
        beaten = family.feasible(moved, 1e-12) & (moved[..., : family.m] <= values + 1e-12).all(-1)
        assert beaten[feasible].all()
        checked.append(feasible.sum())
        return outcome

    def checked_discard(self, boxes, state):
        x, values, feasible = (array[:300] for array in points_in(boxes))
        survivors = discard(self, boxes, state)  # which also narrows and measures `boxes`
        boxes, front = boxes[:300], state.front.values.T
        for k in range(len(boxes)) if len(front) else ():
            depth = ((front - values[k, :, None]) / state.unit).max(axis=-1).min(axis=-1)
            kept = inside(x[k : k + 1], boxes[k : k + 1])[0] & (boxes.gap[k] >= 0)
            assert (depth[feasible[k]] <= max(boxes.gap[k], 0) + 1e-7).all()
            assert (depth[feasible[k] & ~kept] <= 1e-7).all()
        return survivors

    monkeypatch.setattr(OriginalTree, "bound", checked_bound)
    monkeypatch.setattr(OriginalTree, "discard", checked_discard)
    for seed in SEEDS[:4]:
        a = truth(name, seed)[0]
        options = {"method": pbbjax.Auto(lifting=False), "max_boxes": 60 * 4**seed}
        pbbjax.run(family.problem(a), rtol=0.1 if family.m == 3 else 2e-2, **options)
    assert sum(checked) > 10_000
