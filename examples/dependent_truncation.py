"""From a rejected test of independent entry to a corrected fit. The true coefficient is 1."""

import truncreg as tr

data = tr.simulate.qian(500, tau=0.35, censoring=0.15, rng=1)
formula = "Surv(time, left, event=event) ~ z"

print(tr.kendall_test("Surv(time, left, event=event)", data), end="\n\n")
usual = tr.CoxPH.from_formula(formula, data).fit()
print(usual.residual_dependence_test(), end="\n\n")
print(f"The usual delayed-entry fit gives {usual.params['z']:.2f}.", end="\n\n")

corrected = tr.TransformationCox.from_formula(formula, data).fit(n_boot=200, rng=1)
print(corrected.summary(), end="\n\n")
print(corrected.goodness_of_fit(n_boot=50, rng=1).round(3))

corrected.plot_objective().figure.savefig("transformation_objective.png", dpi=120)
corrected.plot_dependence().figure.savefig("transformation_dependence.png", dpi=120)
print("The plots are in transformation_objective.png and transformation_dependence.png.")
