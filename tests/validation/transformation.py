"""TransformationCox on the designs of Qian, Chiou and Betensky."""

from functools import partial

import truncreg as tr
from tests.validation import report

NAMES = ("kendall", "cox1", "cox2")


def fit(data, estimator, n_boot=0):
    model = tr.TransformationCox.from_formula(data.attrs["formula"], data, estimator=estimator)
    if not n_boot:
        return model.fit(cov_type="none")
    return model.fit(n_boot=n_boot, rng=data.attrs["seed"], progress=False)


def main():
    for censoring in (0.0, 0.3):
        estimators = {"CoxPH": tr.CoxPH} | {n: partial(fit, estimator=n, n_boot=50) for n in NAMES}
        design = partial(tr.simulate.qian, 500, tau=0.35, censoring=censoring)
        report(f"Section 4.1, {censoring:.0%} censored, 50 resamples", design, estimators, 300)
    for censoring in (0.0, 0.15):
        estimators = {"CoxPH": tr.CoxPH} | {n: partial(fit, estimator=n) for n in NAMES}
        design = partial(tr.simulate.qian, 500, design="covariate", tau=0.35, censoring=censoring)
        report(f"Section 4.2, {censoring:.0%} censored", design, estimators, 300)
