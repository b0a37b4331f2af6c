import numpy as np
import pytest

from cmlmt import DS, Control, cmlmt, cmlmt_boot


@pytest.mark.parametrize("rows", [100, 200_000])  # joblib maps the larger into its workers
def test_a_scratch_array_stays_writable(rows):
    def loglik(p, d):
        np.subtract(d.y, p[0], out=d.work)
        return -(d.work**2) / 2

    data = DS(y=np.random.default_rng(0).normal(size=rows), work=np.zeros(rows))
    out = cmlmt(loglik, [0.0], data, Control(derivatives="numerical"))
    np.testing.assert_array_equal(*(cmlmt_boot(out, num_samples=4, workers=k).draws for k in (1, 2)))
