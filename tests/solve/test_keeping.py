"""Resuming, checkpoints and pickles lose nothing."""

import copy
import pickle

import numpy as np
import pytest
from families import PARABOLAS

import pbbjax


def line(top):
    return pbbjax.Problem(lambda x: (x[0], 10 - x[0]), [0], [top], integers=[0])


@pytest.mark.parametrize("method", ["auto", "bb"])
def test_a_tighter_resume_finds_every_whole_point(method):
    rough = pbbjax.run(line(200), rtol=0.05, method=method)
    result = pbbjax.run(line(200), atol=0.5, resume=rough, method=method)
    assert result.success and result.X[:, 0].tolist() == list(range(201))


def test_a_looser_resume_is_not_judged_by_old_gaps():
    stuck = pbbjax.run(line(10), atol=1e-14)
    assert pbbjax.run(line(10), atol=[1e-14, 5], resume=stuck).success


@pytest.mark.parametrize("goal", [{"rtol": 1e-3}, {"atol": [0.01, 0.002]}, {"xtol": 0.01}])
def test_resume_remembers_what_was_asked(goal, tmp_path):
    pbbjax.run(PARABOLAS, max_iterations=1, checkpoint=tmp_path / "a.npz", **goal)
    resumed, whole = pbbjax.run(PARABOLAS, resume=tmp_path / "a.npz"), pbbjax.run(PARABOLAS, **goal)
    np.testing.assert_array_equal(resumed.X, whole.X)
    np.testing.assert_array_equal(resumed.boxes, whole.boxes)


def test_one_call_starts_or_goes_on(tmp_path):
    both = dict.fromkeys(["checkpoint", "resume"], tmp_path / "long.npz")
    first, second = (pbbjax.run(PARABOLAS, rtol=1e-4, max_iterations=k, **both) for k in (1, 2))
    assert second.history[0].seconds == first.history[0].seconds and len(second.history) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["long.npz"]
    with pytest.raises((ValueError, FileNotFoundError)):
        pbbjax.run(PARABOLAS, checkpoint=tmp_path / "long.npz", resume=tmp_path / "typo.npz")


def test_reruns_keep_each_earlier_checkpoint(tmp_path):
    runs = [pbbjax.run(PARABOLAS, rtol=0.01, checkpoint=tmp_path / "a.npz")]
    for rtol in (0.05, 0.2):
        with pytest.warns(UserWarning, match=rf"kept as 'a\.{len(runs)}\.npz'"):
            runs.append(pbbjax.run(PARABOLAS, rtol=rtol, checkpoint=tmp_path / "a.npz"))
    for name, result in zip(["a.1.npz", "a.2.npz", "a.npz"], runs, strict=True):
        np.testing.assert_array_equal(pbbjax.load(tmp_path / name).F, result.F)


@pytest.mark.parametrize("travels", [True, False])
def test_a_result_pickles_and_goes_on(travels):
    problem = PARABOLAS if travels else line(50)
    half = pbbjax.run(problem, atol=1e-3, max_iterations=1)
    again = pickle.loads(pickle.dumps(half))
    assert (again.problem is not None) == travels and copy.deepcopy(half).problem is problem
    ours, theirs = (pbbjax.run(problem, resume=result) for result in (half, again))
    np.testing.assert_array_equal(ours.X, theirs.X)
