"""Writing that fails, and files that are not ours."""

import errno
import gzip
import io
import os
import pickle
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

import truncreg as tr
from tests.samples import truncated

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and modes")


@pytest.fixture(scope="module")
def result():
    return tr.CoxPH.from_formula("Surv(time) ~ x", truncated(1)).fit()


@pytest.fixture
def path(tmp_path):
    (tmp_path / "fit.pickle").write_bytes(b"old")
    return tmp_path / "fit.pickle"


@pytest.mark.parametrize("step", ["os.fsync", "os.replace", "pickle.dumps"])
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_folder_as_it_was(result, path, monkeypatch, step, error):
    def fail(*args, **kwargs):
        raise error

    with monkeypatch.context() as patch, pytest.raises(type(error)):
        patch.setattr(step, fail)
        result.save(path)
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


def test_an_error_names_the_callers_path(result, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"fit\.pickle"):
        result.save(tmp_path / "absent" / "fit.pickle")


@posix
def test_a_link_and_a_mode_are_kept(result, path):
    link = path.with_name("latest")
    link.symlink_to(path.name)
    path.chmod(0o640)
    result.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert tr.CoxPHResults.load(path).params.equals(result.params)


def test_a_new_file_has_the_usual_mode(result, path):
    new = path.with_name("new")
    result.save(new)
    assert new.stat().st_mode == path.stat().st_mode


def test_a_protected_file_is_not_replaced(result, path):
    path.chmod(0o444)
    if os.access(path, os.W_OK):
        pytest.skip("this user may write anything")
    with pytest.raises(PermissionError):
        result.save(path)
    assert path.read_bytes() == b"old"


@posix
def test_a_pipe_is_written_to(result, tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with ThreadPoolExecutor(1) as pool:
        loaded = pool.submit(tr.CoxPHResults.load, pipe)
        result.save(pipe)
    assert loaded.result().params.equals(result.params)
    assert pipe.is_fifo()


def test_a_cut_or_foreign_file_is_refused(result, path):
    whole = pickle.dumps(result)
    cut = [whole[:size] for size in [*range(0, len(whole), 97), len(whole) - 1]]
    for content in [*cut, b"cohort,age\n1,2\n", b"PK\x03\x04", b"{}", gzip.compress(whole)]:
        path.write_bytes(content)
        with pytest.raises(tr.DataError, match=r"fit\.pickle.*cut short"):
            tr.CoxPHResults.load(path)


def test_another_pickle_is_named(result):
    with pytest.raises(tr.DataError, match="holds a dict"):
        tr.CoxPHResults.load(io.BytesIO(pickle.dumps({})))
    with pytest.raises(tr.DataError, match=r"CoxPHResults\.load"):
        tr.CoxEMResults.load(io.BytesIO(pickle.dumps(result)))
    with pytest.raises(TypeError, match="'rb'"):
        tr.CoxPHResults.load(io.StringIO("text"))
