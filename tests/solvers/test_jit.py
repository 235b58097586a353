"""Compiling kernels: the cache, and other users of numba."""

import numba
import pytest
from numba.experimental import jitclass

from mpo.solvers.kernels import cache, jit


def double(value):
    return 2 * value


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [b"", b"not a pickle"])
def test_a_damaged_cache_is_a_miss(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setenv("MPO_CACHE_DIR", str(tmp_path))
    jit.kernel(double)(1)
    (cached,) = tmp_path.rglob(f"*.{suffix}")
    cached.write_bytes(damage)
    assert jit.kernel(double)(2) == 4
    again = jit.kernel(double)
    assert again(3) == 6
    assert sum(again.stats.cache_hits.values()) == 1


def test_a_users_jitclass_compiles():
    @jitclass([("value", numba.float64)])
    class Box:
        def __init__(self, value):
            self.value = value

    assert Box(2.0).value == 2.0


def test_a_kernel_that_another_process_is_compiling_is_waited_for(tmp_path, monkeypatch, capsys):
    """Two dispatchers stand for two processes."""
    monkeypatch.setenv("MPO_CACHE_DIR", str(tmp_path))
    first, second = jit.kernel(double), jit.kernel(double)
    locked = cache._locked

    def after_the_other(folder, what):
        monkeypatch.setattr(cache, "_locked", locked)
        first(1)
        return locked(folder, what)

    monkeypatch.setattr(cache, "_locked", after_the_other)
    assert second(2) == 4
    assert sum(second.stats.cache_hits.values()) == 1
    assert "test_jit" in capsys.readouterr().err
