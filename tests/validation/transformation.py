"""TransformationCox on the designs of Qian et al., and the size of its tests."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import truncreg as tr
from tests.validation import SEED, report

NAMES = ("kendall", "cox1", "cox2")


def fit(data, estimator, n_boot=0):
    model = tr.TransformationCox.from_formula(data.attrs["formula"], data, estimator=estimator)
    if not n_boot:
        return model.fit(cov_type="none")
    return model.fit(n_boot=n_boot, rng=data.attrs["seed"], progress=False)


def pvalues(number):
    data = tr.simulate.qian(500, tau=0.35, rng=[SEED, number])
    with warnings.catch_warnings(action="ignore"):
        results = {name: fit(data, name) for name in NAMES}
        table = results["cox2"].goodness_of_fit(n_boot=30, rng=number, progress=False)
    latent = (data.left + data.attrs["a"] * data.time) / (1 + data.attrs["a"])
    results["CoxPH"] = tr.CoxPH.from_formula(
        "Surv(time, left=latent) ~ z", data.assign(latent=latent)
    ).fit()
    second = {
        f"residual dependence, {k}": r.residual_dependence_test().pvalue for k, r in results.items()
    }
    return table.pvalue[1].to_dict() | second


def main():
    for censoring in (0.0, 0.3):
        estimators = {"CoxPH": tr.CoxPH} | {n: partial(fit, estimator=n, n_boot=50) for n in NAMES}
        design = partial(tr.simulate.qian, 500, tau=0.35, censoring=censoring)
        report(f"Section 4.1, {censoring:.0%} censored, 50 resamples", design, estimators, 300)
    for censoring in (0.0, 0.15):
        estimators = {"CoxPH": tr.CoxPH} | {n: partial(fit, estimator=n) for n in NAMES}
        design = partial(tr.simulate.qian, 500, design="covariate", tau=0.35, censoring=censoring)
        report(f"Section 4.2, {censoring:.0%} censored", design, estimators, 300)
    table = pd.DataFrame(Parallel(-1)(delayed(pvalues)(k) for k in range(200)))
    sizes = {"rejects": (table < 0.05).sum() / table.count(), "not computed": np.isnan(table).sum()}
    print(f"\nSize at level 0.05, 200 samples, 30 resamples\n{pd.DataFrame(sizes).round(3)}")
