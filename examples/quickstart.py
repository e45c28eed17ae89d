"""Naive and corrected fits side by side: a simulated registry, and a real cohort."""

import numpy as np
import pandas as pd

import truncreg as tr

rng = np.random.default_rng(0)
people = pd.DataFrame({"onset": rng.uniform(1985, 2020, 5000)})
people["treated"] = people.onset > rng.uniform(2000, 2015, 5000)
people["years"] = 6 * rng.weibull(2, 5000) / np.sqrt(0.6**people.treated)
deaths = people.query("2005 <= onset + years <= 2020")

naive = tr.CoxPH.from_formula("Surv(years) ~ treated", deaths).fit()
formula = "Surv(years, left=2005 - onset, right=2020 - onset) ~ treated"
corrected = tr.CoxEM.from_formula(formula, deaths).fit()
print("A simulated registry of deaths from 2005 to 2020. The true hazard ratio is 0.6.\n")
print(tr.compare({"Naive": naive, "Corrected": corrected}), end="\n\n")
print(corrected.summary(), end="\n\n")

pregnancy = tr.datasets.load_pregnancy()
responses = {
    "Naive": "Surv(time, cause=cause)",
    "Corrected": "Surv(time, left, cause=cause, closed='right')",
}
print("Real pregnancies, which joined a cohort some weeks in (Meister and Schaefer, 2008).")
print("The risk of miscarriage:\n")
for name, response in responses.items():
    fit = tr.NPMLE.from_formula(f"{response} ~ exposed", pregnancy).fit()
    control, exposed = fit.cumulative_incidence([40])["miscarriage"]
    print(f"{name:10} controls {control:4.0%}, exposed to coumarin {exposed:4.0%}")
