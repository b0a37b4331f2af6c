"""Does a new teaching method (PSI) raise grades? Spector and Mazzeo's (1980) data under four links."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from cmlmt import DS, PV, Control, cmlmt, compare, models


def probit(p, d):
    return stats.norm.logcdf(np.where(d.y == 1, 1, -1) * (p["constant"] + d.x @ p["b"]))


data = pd.read_csv(Path(__file__).parent / "data" / "spector.csv")
regressors = ["GPA", "TUCE", "PSI"]
by_hand = cmlmt(probit, PV(constant=0, b=pd.Series(0, regressors)), DS(y=data.GRADE, x=data[regressors]))
print(by_hand, end="\n\n")

formula = "GRADE ~ GPA + TUCE + PSI"
ready = models.probit(formula, data)
print(ready.partial_effects(), end="\n\n")

fits = {model.__name__: model(formula, data) for model in (models.logit, models.cloglog, models.loglog)}
restricted = models.probit(formula, data, ctl=Control(constraints=["PSI <= GPA / 2"]))
print(compare({"probit": ready, "PSI <= GPA / 2": restricted, **fits}))
