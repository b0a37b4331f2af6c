import os
import threading

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from cmlmt import cmlmt, cmlmt_boot, cmlmt_profile

Y = np.array([1.0, 2.0, 4.0, 5.0])


def test_a_profile_brings_its_limits():
    out = cmlmt_profile(lambda p, y: -((y - p[0]) ** 2) / 2, [0], Y)
    assert_allclose(out.profile_limits, [[3 - 1.959964 / 2, 3 + 1.959964 / 2]], rtol=1e-6)


def test_use_threads_spreads_the_replicates_if_it_can(tmp_path, monkeypatch):
    def loglik(p, d):
        (tmp_path / str(os.getpid())).touch()
        return -((d["y"] - p[0]) ** 2)

    monkeypatch.setattr("joblib._parallel_backends.cpu_count", lambda *_, **__: 2)
    alone = cmlmt_boot(cmlmt(loglik, [0], {"y": Y}), num_samples=8).draws
    for data, spread in (({"y": Y, "lock": threading.Lock()}, False), ({"y": Y}, True)):
        assert_array_equal(cmlmt_boot(cmlmt(loglik, [0], data), num_samples=8, use_threads=True).draws, alone)
        assert (len(list(tmp_path.iterdir())) > 1) == spread
