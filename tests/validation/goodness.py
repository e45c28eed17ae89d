"""The size of the transformation model's goodness-of-fit tests."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import truncreg as tr
from tests.validation import SEED
from tests.validation.transformation import NAMES, fit


def pvalues(number):
    data = tr.simulate.qian(500, tau=0.35, rng=[SEED, number])
    with warnings.catch_warnings(action="ignore"):
        results = {name: fit(data, name) for name in NAMES}
        table = results["cox2"].goodness_of_fit(n_boot=30, rng=number, progress=False)
    latent = (data.left + data.attrs["a"] * data.time) / (1 + data.attrs["a"])
    results["CoxPH"] = tr.CoxPH.from_formula(
        "Surv(time, left=latent) ~ z", data.assign(latent=latent)
    ).fit()
    run = {"n_boot": 30, "rng": number, "progress": False}
    second = {
        f"residual dependence, {k}": r.residual_dependence_test(
            **(run if k in NAMES[:2] else {})
        ).pvalue
        for k, r in results.items()
    }
    return table.pvalue[1].to_dict() | second


def main():
    table = pd.DataFrame(Parallel(-1)(delayed(pvalues)(k) for k in range(200)))
    sizes = {"rejects": (table < 0.05).sum() / table.count(), "not computed": np.isnan(table).sum()}
    print(f"\nSize at level 0.05, 200 samples, 30 resamples\n{pd.DataFrame(sizes).round(3)}")
