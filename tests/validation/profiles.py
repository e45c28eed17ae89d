"""Intervals for a lognormal median from 35 early deaths."""

import warnings

import numpy as np
import pandas as pd

import truncreg as tr

MEANLOG = 2.84
SDLOG = 0.57


def early_deaths(rng, n=35, growth=0.14, days=50):
    """Draw the first deaths of an outbreak that doubles every five days."""
    onset = np.log1p(rng.random(100 * n) * np.expm1(growth * days)) / growth
    death = onset + rng.lognormal(MEANLOG, SDLOG, len(onset))
    cases = pd.DataFrame({"delay": death // 1 - onset // 1, "bound": days - 1 - onset // 1})
    return cases.query("delay <= bound").head(n)


def medians(samples):
    rng = np.random.default_rng(1)
    found = []
    for _ in range(samples):
        fit = tr.ParametricAFT.from_formula(
            "Surv(delay, right=bound) ~ 1", early_deaths(rng), family="lognormal", rounding="both"
        ).fit()
        if not fit.converged:
            continue
        row = {"warns": bool(fit.cautions)}
        for method in ("wald", "auto", "profile"):
            limits = fit.get_prediction().quantile(0.5, method=method).iloc[0]
            row[method] = limits["lower"] <= np.exp(MEANLOG) <= limits["upper"]
        found.append(row)
    print(f"{len(found)} of {samples} fits have a maximum. The share that warn, and that cover:")
    print(pd.DataFrame(found).mean().round(3).to_string())


def main():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        medians(600)
