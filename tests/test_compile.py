"""numba's cache of compiled loops may be damaged or out of reach."""

import numba
import numpy as np
import pytest

from cmlmt._compile import compiled
from cmlmt.least_squares import compensated


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    yield tmp_path
    compiled.cache_clear()


def run_as_a_new_process_would():
    compiled.cache_clear()
    high, _ = compensated.combine(np.ones((3, 2)), (np.arange(3.0), np.zeros(3)), compile_loop=True)
    assert list(high) == [3, 3]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: bytes(len(b))])
def test_a_damaged_cache_is_rebuilt(cache, suffix, damage):
    run_as_a_new_process_would()
    (file,) = cache.rglob(f"*.{suffix}")
    file.write_bytes(damaged := damage(file.read_bytes()))
    run_as_a_new_process_would()
    assert file.read_bytes() != damaged
    written = file.stat().st_mtime_ns
    run_as_a_new_process_would()
    assert file.stat().st_mtime_ns == written


@pytest.mark.parametrize("step", ["_CacheLocator.ensure_cache_path", "IndexDataCacheFile._open_for_write"])
def test_no_cache_can_be_written(cache, monkeypatch, step):
    def refuse(*arguments):
        raise PermissionError

    monkeypatch.setattr(f"numba.core.caching.{step}", refuse)
    run_as_a_new_process_would()
    assert not list(cache.rglob("*.nb?"))
