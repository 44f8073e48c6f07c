"""A file that is written again is as private as before, and no draft is left behind."""

import os
import stat
import sys

import pytest
from families import PARABOLAS

import pbbjax
from pbbjax.files import drafts
from pbbjax.files.atomic import replacing, require_writable

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs file modes and locks")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture(autouse=True)
def usual_umask():
    former = os.umask(0o022)
    yield
    os.umask(former)


@pytest.mark.parametrize("before", [None, 0o600, 0o664, 0o400])
def test_the_mode_stays_also_on_the_draft_and_through_a_link(tmp_path, before):
    (link := tmp_path / "link").symlink_to(path := tmp_path / "file")
    if before:
        path.touch()
        path.chmod(before)
    with replacing(link) as file:
        assert [mode(draft) for draft in tmp_path.glob(".*")] == [before or 0o644]
        file.write(b"new")
    assert mode(path) == (before or 0o644) and link.is_symlink() and path.read_bytes() == b"new"


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="only root gives files away")
def test_owner_and_group_stay_or_the_group_gets_nothing(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    (path := tmp_path / "file").touch(0o640)
    os.chown(path, 1234, 4321)
    with replacing(path):
        pass
    assert (path.stat().st_uid, path.stat().st_gid, mode(path)) == (1234, 4321, 0o640)
    monkeypatch.setattr(os, "fchown", refuse)
    with replacing(path):
        pass
    assert mode(path) == 0o600


def test_a_checkpoint_is_as_private_as_the_one_that_is_set_aside(tmp_path):
    (path := tmp_path / "a.npz").touch(0o600)  # empty, as from `mktemp`
    pbbjax.run(PARABOLAS, max_iterations=0, checkpoint=path, resume=path)
    with pytest.warns(UserWarning, match="kept as"):
        pbbjax.run(PARABOLAS, max_iterations=0, checkpoint=path)
    assert [mode(each) for each in tmp_path.iterdir()] == [0o600, 0o600]


def test_only_stale_drafts_are_removed(tmp_path):
    stale, others = ".a[1].csv.0123abcd.tmp", [".a[1].csv.mine.tmp", ".b.csv.0123abcd.tmp"]
    for name in (stale, *others):
        (tmp_path / name).touch()
    with replacing(path := tmp_path / "a[1].csv") as slow:
        with replacing(path) as quick:
            quick.write(b"first")
        slow.write(b"second")
    assert path.read_bytes() == b"second"
    assert sorted(os.listdir(tmp_path)) == [*others, path.name]


def test_without_locks_a_draft_is_stale_once_it_is_old(tmp_path, monkeypatch):
    monkeypatch.setattr(drafts, "_lock", lambda _: None)
    (old := tmp_path / ".a.0123abcd.tmp").touch()
    (young := tmp_path / ".b.0123abcd.tmp").touch()
    os.utime(old, (0, 0))
    drafts.sweep(tmp_path)
    assert list(tmp_path.iterdir()) == [young]


def test_the_check_before_a_run_is_of_the_file_that_will_be_written(tmp_path):
    (link := tmp_path / "link").symlink_to(tmp_path / "gone" / "file")
    with pytest.raises(ValueError, match="cannot be written"):
        require_writable("path", link)
    with replacing(require_writable("path", long := tmp_path / ("é" * 125))):
        pass
    assert long.exists()
