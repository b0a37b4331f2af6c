"""Weekly food expenditure on income: the report, influential rows and a prediction."""

from pathlib import Path

import numpy as np
import pandas as pd

from cmlmt import Control, ols

data = pd.read_csv(Path(__file__).parent / "data" / "food.csv")
out = ols("food ~ income", data)
print(out, end="\n\n")

print("99% limits:", out.limits(0.01).round(3).tolist())
print("Rows with a studentised residual beyond 2:", np.flatnonzero(np.abs(out.studentized_residuals) > 2))
print("Robust standard errors:", ols("food ~ income", data, ctl=Control(cov_par_type="qml")).std_err)

prediction = out.predict({"income": [60, 120]})
print(
    "At incomes of 60 and 120:",
    prediction.fitted.round(2),
    "within",
    prediction.prediction_limits.round(2).tolist(),
)
