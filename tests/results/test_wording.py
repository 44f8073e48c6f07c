"""What a result says of itself never goes beyond what is proved."""

from dataclasses import replace

import numpy as np
import pytest
from results.test_results import CONVEX, made, scaled

import pbbjax
from pbbjax.results import outline, wording


def test_print_shows_ranges_and_the_proof():
    result = scaled(made(CONVEX, name="can", objective_names=("cost", "volume")), [1234567, -2])
    assert str(replace(result, gap=np.array([12301, 0.05]))).splitlines() == [
        "can: converged, 101 designs",
        "  objective  goal      best  worst      proved gap  asked for",
        "  cost       minimise  0     1,234,600  12,400      0.125",
        "  volume     maximise  0     -2         0.05        0.125",
        "Proved: for any feasible design, one of these is as good or better, "
        "to within 12,400 in cost and 0.05 in volume.",
        "Method 'auto' took 0.2 s, 0.1 s of it compiling.",
    ]


def test_a_gap_is_never_rounded_down():
    for value in 10 ** np.random.default_rng(0).uniform(-300, 300, 500):
        assert value <= float(wording.gap(value).replace(",", "")) <= 1.01 * value


@pytest.mark.parametrize(
    ("F", "changes", "words"),
    [
        (CONVEX, {"certified": False}, "Nothing is proved"),
        (CONVEX[:0], {"certified": False, "status": "infeasible"}, "Nothing is proved"),
        (CONVEX, {"gap": np.array([np.inf, 1])}, "no gap is proved"),
        (CONVEX[:0], {"status": "time_limit"}, "one may exist"),
    ],
)
def test_without_a_proof_none_is_claimed(F, changes, words):
    result = made(F, **changes)
    for text in (str(result), result._repr_html_()):
        assert words in text and "Proved" not in text and "0.05" not in text


def test_other_proofs():
    assert "no design meets" in str(made(CONVEX[:0], status="infeasible"))
    assert "matched or beaten" in str(made(CONVEX, gap=np.zeros(2)))
    assert "better by more than 0.05 in f0." in str(made([[1]]))
    assert "1,000,000  1,000,001" in str(made(CONVEX + 1e6))
    assert "Resume." in str(made(CONVEX, status="stopped", message="Resume."))


def test_a_proof_within_limits_says_so_also_once_loaded(tmp_path):
    run = pbbjax.run(lambda x: [x[0], x[0]], [0], [1], maximize=[False, True], within=[0.7, 0.25])
    run.save(tmp_path / "part.npz")
    result = pbbjax.load(tmp_path / "part.npz")
    assert "any feasible design with f0 at most 0.7 and f1 at least 0.25," in str(result)
    band = outline.of_pair(result, [0, 1]).whole
    assert (band[:, 0].max(), band[:, 1].min()) == (0.7, 0.25)


@pytest.mark.parametrize(
    ("F", "gap", "words"),
    [
        (CONVEX, [0.5, 314], "the gap in f1 is wider than the front's range"),
        ([[-20]], [21], "the gap in f0 is wider than the value itself"),
    ],
)
def test_a_gap_beyond_the_range_is_not_called_a_proof(F, gap, words):
    result = made(F, gap=np.array(gap), status="time_limit")
    assert words in str(result)
    for text in (str(result), result._repr_html_()):
        assert "nothing useful proved yet" in text and "Proved" not in text
    assert "Proved" in str(replace(result, tolerance=result.gap))
    assert "Proved" in str(replace(result, gap=result.gap / 400))
