"""Saved results open whole, and go on."""

import shutil
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from families import PARABOLAS

import pbbjax
from pbbjax.solve import resuming

VERSION_1 = Path(__file__).parents[1] / "data" / "result_version_1.npz"


@pytest.fixture(scope="module")
def half():
    named = PARABOLAS.replace(
        name="Bögen", variable_names=["a", "$b$"], objective_names=["=f", "g"]
    )
    return pbbjax.run(named, rtol=1e-4, max_iterations=2)


def test_a_result_comes_back_whole(half, tmp_path):
    half.save(tmp_path / "front")
    loaded = pbbjax.load(tmp_path / "front")
    for name in vars(half).keys() - {"problem", "_resume"}:
        np.testing.assert_equal(getattr(loaded, name), getattr(half, name))
    assert [path.name for path in tmp_path.iterdir()] == ["front"]


def test_a_resumed_run_equals_an_unbroken_one(half, tmp_path):
    half.save(tmp_path / "half.npz")
    whole = pbbjax.run(PARABOLAS, rtol=1e-4)
    for source in (tmp_path / "half.npz", half, half):
        resumed = pbbjax.run(PARABOLAS, rtol=1e-4, resume=source)
        np.testing.assert_array_equal(resumed.X, whole.X)
        assert resumed.stats[:3] == whole.stats[:3] and len(resumed.history) == len(whole.history)


def test_a_finished_run_goes_on_to_a_tighter_tolerance():
    result = pbbjax.run(PARABOLAS, atol=1e-3, resume=pbbjax.run(PARABOLAS, atol=0.1))
    assert result.success and (result.gap <= 1e-3).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"upper": [5, 2]}, "bounds"),
        ({"args": (2.5, np.ones(2))}, "args"),
        ({"maximize": True}, "maximize"),
        ({"integers": [0]}, "integers"),
        ({"objectives": lambda x, *_: x}, "functions"),
        ({"constraints": pbbjax.Constraint(lambda x, *_: x[0], upper=4)}, "functions"),
    ],
)
def test_another_problem_is_refused(half, change, cause):
    with pytest.raises(ValueError, match=f"another problem: its {cause}"):
        pbbjax.run(PARABOLAS.replace(**change), resume=half)


def test_after_an_upgrade_of_jax_the_points_are_kept_and_the_proof_is_redone(half, monkeypatch):
    def elsewhere(*given):
        return identity(*given) | {
            f"problem/{name}": np.array("new") for name in ("tracer", "functions")
        }

    identity = resuming.identity
    monkeypatch.setattr(resuming, "identity", elsewhere)
    with pytest.warns(UserWarning, match="another version"):
        result = pbbjax.run(PARABOLAS, resume=half, max_iterations=0)
    assert len(result.X) > 50 and np.isinf(result.gap).all()
    with pytest.raises(ValueError, match="another problem"):
        pbbjax.run(PARABOLAS.replace(objectives=lambda x, *_: x), resume=half)


def test_format_version_1_opens_whole():
    old = pbbjax.load(VERSION_1)
    assert (old.status, old.stats.iterations, old.name) == ("iteration_limit", 2, "parabolas")
    np.testing.assert_allclose(old.F, PARABOLAS.evaluate(old.X)[0], atol=1e-12)
    assert len(old.history) == 2 and len(old.boxes.lower) and old.certified
    assert [len(rows) for rows in old.pieces()] == [100, 1]


def test_version_1_gives_its_points_but_never_its_proof(tmp_path):
    old = pbbjax.load(VERSION_1)
    old.save(tmp_path / "again.npz")
    again = pbbjax.load(tmp_path / "again.npz")
    for name in vars(old).keys() - {"_resume"}:
        np.testing.assert_equal(getattr(again, name), getattr(old, name))
    for source in (VERSION_1, again):
        with pytest.warns(UserWarning, match="^resume .* proof starts again") as caught:
            result = pbbjax.run(PARABOLAS, resume=source, rtol=1e-3, max_iterations=0)
        assert caught[0].filename == __file__
        assert len(result.X) >= len(old.X) / 20 and np.isinf(result.gap).all()
        assert result.boxes.lower.tolist() == [PARABOLAS.lower.tolist()]
    for change in ({"objectives": lambda x, *_: x}, {"upper": [5, 2]}):
        with pytest.raises(ValueError, match="another problem"):
            pbbjax.run(PARABOLAS.replace(**change), resume=old)


def test_truncated_and_damaged_files(tmp_path):
    whole, path = VERSION_1.read_bytes(), tmp_path / "bad.npz"
    middle = len(whole) // 2
    flipped = (
        whole[:middle]
        + bytes(255 - b for b in whole[middle : middle + 400])
        + whole[middle + 400 :]
    )
    for data in (b"", whole[:3], whole[:100], whole[:middle], whole[:-1], flipped):
        path.write_bytes(data)
        with pytest.raises(ValueError, match="truncated or damaged"):
            pbbjax.load(path)


def test_no_flipped_bit_gives_another_result(half, tmp_path):
    """All over the archive's directory, and in the shape of an array that is read in pieces."""
    path = tmp_path / "bad.npz"
    replace(half, _resume=lambda: {"long": np.arange(9000.0), "last": np.ones(1)}).save(path)
    whole = path.read_bytes()
    directory = whole.rindex(b"PK\x01\x02", 0, whole.rindex(b"resume/long"))
    for place in [*range(directory, len(whole)), *range(8), whole.index(b"(9000,") + 1]:
        for bit in (1, 64):
            path.write_bytes(whole[:place] + bytes([whole[place] ^ bit]) + whole[place + 1 :])
            try:
                stored = pbbjax.load(path)._resume()
            except ValueError as error:
                assert "damaged" in str(error)
            else:
                assert len(stored["long"]) == 9000 and "last" in stored


def test_an_archive_that_was_written_again_in_part(half, tmp_path):
    half.save(path := tmp_path / "part.npz")
    with np.load(path) as stored:
        arrays = dict(stored)
    without = [{k: a for k, a in arrays.items() if k != name} for name in list(arrays)[1:]]
    boxes = next(name for name in arrays if name.startswith("resume/cover") and "lower" in name)
    for changed in [*without, *(arrays | {k: arrays[k][..., 1:]} for k in ("F", boxes))]:
        np.savez(path, **changed)
        with pytest.raises(ValueError, match="damaged"):
            pbbjax.load(path)


def test_a_released_archive_that_lacks_its_points(tmp_path):
    with np.load(VERSION_1) as stored:
        np.savez(tmp_path / "a.npz", **{k: a for k, a in stored.items() if k != "resume/front/x"})
    with pytest.raises(ValueError, match="damaged"):
        pbbjax.load(tmp_path / "a.npz")


def test_foreign_and_newer_files(tmp_path):
    (tmp_path / "text.npz").write_text("x,y\n1,2\n")
    np.savez(tmp_path / "other.npz", X=np.ones(3))
    np.save(tmp_path / "array.npy", np.ones(3))
    for name in ("text.npz", "other.npz", "array.npy"):
        with pytest.raises(ValueError, match="not a pbbjax result"):
            pbbjax.load(tmp_path / name)
    np.savez(tmp_path / "newer.npz", format="pbbjax result", version=4)
    with pytest.raises(ValueError, match=r"newer.*Upgrade"):
        pbbjax.load(tmp_path / "newer.npz")


def test_a_checkpoint_that_fails_later_does_not_cost_the_run(tmp_path):
    folder = tmp_path / "gone"
    folder.mkdir()

    def remove(result):
        if result.stats.iterations == 1:
            (folder / "run.npz").unlink()
            folder.rmdir()

    with pytest.warns(UserWarning, match="could not be written"):
        assert pbbjax.run(PARABOLAS, checkpoint=folder / "run.npz", callback=remove).success


def sum_of_waves(x):
    distance = jnp.sum(1 - jnp.cos(9 * x[1:] - 2))
    return x[0] + distance, 1 - x[0] ** 2 + distance


def test_format_version_3_opens_whole_and_goes_on():
    """The sample has a cover of boxes and one of an outline."""
    old, problem = (
        pbbjax.load(VERSION_1.with_name("result_version_3.npz")),
        pbbjax.Problem(sum_of_waves, [0] * 8, 1),
    )
    assert (old.status, old.stats.iterations) == ("iteration_limit", 1)
    np.testing.assert_allclose(old.F, problem.evaluate(old.X)[0], atol=1e-12)
    assert {"cover/0/outlined", "cover/1/lower", "race/spent"} <= old._resume().keys()
    with pytest.warns(UserWarning, match="earlier pbbjax"):
        kept = pbbjax.run(problem, resume=old, max_iterations=0)
        result = pbbjax.run(problem, resume=old)
    assert np.isinf(kept.gap).all() and kept.F.min(axis=0) == pytest.approx(old.F.min(axis=0))
    assert result.success and result.F.min() < 1e-6


def test_format_version_2_opens_whole_and_goes_on():
    """The sample has a cover of boxes and one of nodes."""
    old = pbbjax.load(VERSION_1.with_name("result_version_2.npz"))
    assert (old.status, old.stats.iterations, old.name) == ("converged", 2, "parabolas")
    np.testing.assert_allclose(old.F, PARABOLAS.evaluate(old.X)[0], atol=1e-12)
    assert {"cover/0/lower", "cover/1/lower", "race/gains"} <= old._resume().keys()
    with pytest.warns(UserWarning, match="earlier pbbjax"):
        result = pbbjax.run(PARABOLAS, atol=5e-3, resume=old)
    assert result.success and (result.gap <= 5e-3).all()


def test_a_file_for_a_misread_function_gives_its_points_and_is_kept(tmp_path):
    """In the sample, 0.2.0 has sorted the prices by name and proved a least cost of 7."""
    path = shutil.copy(VERSION_1.with_name("result_version_3_misread.npz"), tmp_path / "run.npz")
    price = {"steel": 1.0, "aluminium": 5.0}
    problem = pbbjax.Problem(lambda x, p: np.array([*p.values()]) @ x, [1, 2], [3, 4], args=price)
    with pytest.warns(UserWarning) as heard:
        result = pbbjax.run(problem, resume=path, checkpoint=path)
    assert any("misread" in str(each.message) for each in heard)
    assert result.success and result.F[0, 0] == pytest.approx(11)
    assert pbbjax.load(tmp_path / "run.1.npz").F[0, 0] == pytest.approx(7)
