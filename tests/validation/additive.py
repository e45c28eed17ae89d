"""AdditiveHazards on Huang and Qin's scenario I."""

from functools import partial

import numpy as np

import truncreg as tr
from tests.validation import SEED, report


def fit(data, **options):
    return tr.AdditiveHazards.from_formula(data.attrs["formula"], data, **options).fit()


def tilted(strength, rng):
    """Thin the cohort so that entry has density proportional to exp(-strength * z * entry)."""
    data = tr.simulate.huang_qin(1000, rng=rng)
    return data[rng.random(1000) < np.exp(-strength * data.z * data.left)].head(200)


def main():
    names = ("conditional", "pairwise", "combined", "gmm")
    estimators = {name: partial(fit, estimator=name) for name in names}
    estimators["combined, as published"] = partial(fit, time_scale=1)
    sd = report("n = 200, no censoring", tr.simulate.huang_qin, estimators).sd.droplevel("term")
    print(
        "Variance of the conditional estimator over each:",
        ((sd.iloc[0] / sd) ** 2).round(2).to_dict(),
    )
    for strength in (0, 1, 2, 3):
        rng = np.random.default_rng(SEED)
        fits = (fit(tilted(strength, rng), estimator="conditional") for _ in range(1000))
        rejected = np.mean([result.independence_test().pvalue < 0.05 for result in fits])
        print(f"Independence test, dependence {strength}: rejects {rejected:.3f} of 1,000")
