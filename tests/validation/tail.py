"""Intervals for a hazard ratio when a third of one group outlives every window."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import truncreg as tr
from tests.validation import SEED

FORMULA = "Surv(time, right=right) ~ z"
EFFECT = 0.7
SHARE = 1 / 3
ROWS = 1000
SAMPLES = 200


def design(n, rng):
    """Weibull times. The right bounds are uniform up to where a third at z = 0 are left."""
    z = rng.integers(2, size=8 * n)
    time = np.sqrt(rng.exponential(size=8 * n) / (-np.log(SHARE) * np.exp(EFFECT * z)))
    data = pd.DataFrame({"z": z, "time": time, "right": rng.random(8 * n)})
    return data.query("time <= right").head(n)


def trial(number):
    data = design(ROWS, np.random.default_rng([SEED, number]))
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for name, options, method in [
            ("default", {}, "wald"),
            ("free, profile", {"tail": "free"}, "profile"),
            ("true share", {"tail_mass": SHARE}, "wald"),
        ]:
            result = tr.CoxEM.from_formula(FORMULA, data, **options).fit(checks=False)
            lower, upper = result.conf_int(method=method).iloc[0]
            rows.append(
                {
                    "fit": name,
                    "estimate": result.params["z"],
                    "covers": lower < EFFECT < upper,
                    "excludes 0": lower > 0,
                    "no upper limit": upper == np.inf,
                    "at infinity": not result.converged,
                    "no lower limit": lower == -np.inf,
                }
            )
        rows[-1]["share rejected"] = float(result.sensitivity([SHARE]).tail_pvalue.iloc[0] < 0.05)
    return pd.DataFrame(rows)


def main():
    trials = pd.concat(Parallel(-1)(delayed(trial)(k) for k in range(SAMPLES)))
    by_fit = trials.groupby("fit", sort=False)
    table = by_fit.mean().assign(estimate=by_fit["estimate"].median())
    print(f"\n{ROWS:,} rows, {SAMPLES} samples\n{table.round(3).to_string()}")
