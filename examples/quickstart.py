"""Compare the Cox fit that ignores truncation with the corrected one, on the AIDS data."""

import pandas as pd

import truncreg as tr

aids = tr.datasets.load_aids()
aids["age_group"] = pd.cut(aids["age"], [0, 4, 59, 100], labels=["0-4", "5-59", "60+"])
aids["age_group"] = aids["age_group"].cat.reorder_categories(["60+", "0-4", "5-59"])

naive = tr.CoxPH.from_formula("Surv(time) ~ age_group", aids).fit()
corrected = tr.CoxEM.from_formula("Surv(time, left, right) ~ age_group", aids).fit()

interval = "{hazard_ratio:.2f} ({hazard_ratio_lower:.2f} to {hazard_ratio_upper:.2f})".format_map
fits = {"ignoring truncation": naive, "corrected": corrected}
print("Hazard ratios against age 60+, with 95% intervals\n")
print(pd.DataFrame({k: fit.summary_frame().apply(interval, axis=1) for k, fit in fits.items()}))
print()
print(corrected.summary())
