"""Are there ARCH effects in DEM/GBP returns? An AR(4)-ARCH(3) model, tested one-sidedly.

ARCH coefficients cannot be negative, so the null of none lies on the boundary.
"""

from pathlib import Path

import numpy as np

from cmlmt import DS, PV, Control, chibarsq, cmlmt, lr_test
from cmlmt.math import lag, norm_logpdf


def ar_arch(p, d):
    errors = d.y - p["constant"] - d.lags @ p["phi"]
    variance = p["omega"] + lag(errors**2, [1, 2, 3], fill=np.mean(errors**2)) @ p["arch"]
    return norm_logpdf(errors, 0, np.sqrt(variance))


returns = np.loadtxt(Path(__file__).parent / "data" / "dem2gbp.csv", skiprows=1)
data = DS(y=returns[4:], lags=lag(returns, [1, 2, 3, 4])[4:])
start = PV(constant=0.0, phi=np.zeros(4), omega=0.2, arch=np.zeros(3))

# The score test needs only the null model.
null = cmlmt(ar_arch, start, data, Control(bounds={"omega": (1e-6, None)}, fixed="arch"))
alternative = Control(bounds={"omega": (1e-6, None), "arch": (0, None)})
score = chibarsq(null, data, alternative, "arch")
print(score)
print("Chi-bar-square weights:", score.weights.round(4))

ratio = lr_test(null, cmlmt(ar_arch, start, data, alternative))
print(ratio)
