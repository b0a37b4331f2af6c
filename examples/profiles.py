"""Biochemical oxygen demand (Bates and Watts, 1988): six points, and far from a quadratic likelihood."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from cmlmt import DS, PV, Control, cmlmt_profile, cmlmt_profile_limits


def bod(p, d):
    """The variance is concentrated out."""
    residuals = d.demand - p["b0"] * (1 - np.exp(-p["b"] * d.time))
    return stats.norm.logpdf(residuals, 0, np.sqrt(np.mean(residuals**2)))


data = DS(pd.read_csv(Path(__file__).parent / "data" / "bod.csv"))
ctl = Control(width=2.5, num_cat=11, title="Biochemical oxygen demand")
out = cmlmt_profile_limits(cmlmt_profile(bod, PV(b0=20.0, b=0.5), data, ctl))
print(out, end="\n\n")

# At 99.9% the profiles level off before the cut-off, so there are no upper limits.
print(cmlmt_profile_limits(out, alpha=0.001, bounds=(0, None)).to_frame()[["profile_lower", "profile_upper"]])
# With the extra "plot": out.plot_profile().savefig("profiles.png")
