"""The weighted analysis of the AIDS data as right truncated, and its sensitivity to positivity.

No incubation longer than the longest window could be seen. The plot shows how the hazard ratios
change with the share of senior patients, the reference group, who are assumed to lie beyond it.
The fit warns of positivity and that a few weights dominate, both of which are true of these data.
"""

import numpy as np
import pandas as pd

import truncreg as tr

aids = tr.datasets.load_aids()
aids["age_group"] = pd.cut(aids["age"], [0, 4, 59, 100], labels=["0-4", "5-59", "60+"])
aids["age_group"] = aids["age_group"].cat.reorder_categories(["60+", "0-4", "5-59"])

result = tr.CoxIPW.from_formula("Surv(time, right=right, closed='left') ~ age_group", aids).fit()
print(result.summary())

sensitivity = result.sensitivity(tail_mass=np.linspace(0, 0.3, 13))
print(sensitivity)
sensitivity.plot().figure.savefig("aids_sensitivity.png", dpi=120)
print("The plot is in aids_sensitivity.png.")
