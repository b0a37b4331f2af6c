"""Fair's tobit with occupation's effect held non-negative: the bootstrap beside profile limits."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from cmlmt import DS, PV, Control, cmlmt, cmlmt_boot, cmlmt_profile_limits


def tobit(p, d):
    mu = p["constant"] + d.x @ p["b"]
    return np.where(d.y > 0, stats.norm.logpdf(d.y, mu, p["sigma"]), stats.norm.logcdf(-mu / p["sigma"]))


fair = pd.read_csv(Path(__file__).parent / "data" / "fair.csv")
regressors = ["age", "yearsmarried", "religiousness", "occupation", "rating"]
start = PV(constant=0.0, b=pd.Series(0.0, regressors), sigma=1.0)
ctl = Control(bounds={"sigma": (0.01, None), "b[occupation]": (0, None)}, title="Bootstrapped tobit")
fit = cmlmt(tobit, start, DS(y=fair["affairs"], x=fair[regressors]), ctl)

# A tenth of the draws of b[occupation] fall on its bound, and the report says what follows from that.
out = cmlmt_profile_limits(cmlmt_boot(fit, num_samples=999, state=1))
print(out)
# With the extra "plot": out.plot_draws().savefig("draws.png")
