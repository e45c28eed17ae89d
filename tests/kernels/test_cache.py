import errno
import importlib.util
import sys

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = """
from truncreg.kernels.compiled import compiled

@compiled
def scaled(x):
    return {factor} * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a kernel afresh, as a new process would."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    path = tmp_path / "kernel.py"
    path.write_text(SOURCE.format(factor=2))

    def fresh():
        spec = importlib.util.spec_from_file_location("kernel", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "kernel", module)
        spec.loader.exec_module(module)
        return module.scaled

    return fresh


def comes_from_the_cache(function):
    assert function(3.0) == 6
    return bool(function.stats.cache_hits)


def fill_the_disk(monkeypatch, method):
    def refuse(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, method, refuse)


def zero_some_code(content):
    middle = len(content) // 4
    return content[:middle] + bytes(64) + content[middle + 64 :]


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "noise": lambda content: np.random.default_rng(0).bytes(len(content)),
    "zeroed": zero_some_code,
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(load, tmp_path, suffix, damage):
    assert not comes_from_the_cache(load())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert not comes_from_the_cache(load())
    assert comes_from_the_cache(load())


@pytest.mark.parametrize("method", ["_save_index", "_save_data"])
def test_a_full_disk_costs_only_time(load, monkeypatch, method):
    fill_the_disk(monkeypatch, method)
    assert not comes_from_the_cache(load())
    assert not comes_from_the_cache(load())


def test_a_failed_write_does_not_bring_back_older_code(load, tmp_path, monkeypatch):
    assert load()(1.0) == 2
    (tmp_path / "kernel.py").write_text(SOURCE.format(factor=30))
    fill_the_disk(monkeypatch, "_save_data")
    assert load()(1.0) == 30
    assert load()(1.0) == 30
