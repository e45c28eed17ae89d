"""The four additive hazards estimators on the Channing House data, with their check."""

import pandas as pd

import truncreg as tr

channing = tr.datasets.load_channing()
channing[["time", "left"]] /= 12  # years, so that a difference is in deaths per person-year
formula = "Surv(time, left, event=event, closed='right') ~ sex"

# The paper's combined estimator depends on the unit of time; "auto" removes that.
fits = {
    name: tr.AdditiveHazards.from_formula(formula, channing, estimator=name).fit()
    for name in ("conditional", "pairwise", "combined", "gmm")
}
table = pd.DataFrame({name: fit.summary_frame().iloc[0] for name, fit in fits.items()}).T
print("Extra deaths per person-year among men\n")
print(table[["coef", "se", "lower", "upper"]].round(4), end="\n\n")
print(fits["combined"].independence_test(), end="\n\n")
print(fits["combined"].summary())

fits["conditional"].plot_additivity(by="sex").figure.savefig("channing_additivity.png", dpi=120)
print("The plot is in channing_additivity.png.")
