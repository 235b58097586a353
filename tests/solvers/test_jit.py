"""Compiling kernels: the cache, and other users of numba."""

import numba
import pytest
from numba.experimental import jitclass

from mpo.solvers.kernels import jit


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
