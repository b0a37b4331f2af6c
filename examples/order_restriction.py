"""Does exercise make infants walk earlier? A test of an order, as R's restriktor presents it.

The ages in months at first walking are from Zelazo, Zelazo and Kolb (1972), Science 176, 314-315.
"""

import pandas as pd

from cmlmt import Control, cmlmt_profile_limits, constraint_test, ols

ages = {
    "active": [9, 9.5, 9.75, 10, 13, 9.5],
    "passive": [11, 10, 10, 11.75, 10.5, 15],
    "control": [11.5, 12, 9, 11.5, 13.25, 13],
    "none": [13.25, 11.5, 12, 13.5, 11.5],
}
infants = pd.DataFrame([(group, age) for group in ages for age in ages[group]], columns=["group", "age"])

order = Control(constraints="active <= passive <= control <= none")
out = ols(infants.age, pd.get_dummies(infants.group)[list(ages)], add_constant="never", ctl=order)
print(cmlmt_profile_limits(out, profile_cutoff="t").to_text())

# The data support the order if they reject equal means in its favour, and do not reject the order itself.
equal, ordered = constraint_test(out, null="bind"), constraint_test(out, null="hold")
print(equal, ordered, sep="\n")
