"""Coverage of curve intervals at the quartiles, and the size of the proportional hazards test."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, stats

import truncreg as tr
from tests.validation import SEED

LEVELS = np.array([0.75, 0.5, 0.25])
NODES = stats.norm.ppf(np.arange(0.5, 4000) / 4000)
# Design, a new row, and the times at which its true survival is at LEVELS.
CASES = {
    "CoxEM, dependent windows": (
        tr.CoxEM,
        tr.simulate.rennert_xie,
        {"z1": 2.5, "z2": 2.5},
        (-1000 * np.log(LEVELS) / np.exp(5)) ** 0.2,
    ),
    "CoxIPW, double truncation": (
        tr.CoxIPW,
        tr.simulate.mandel_gamma,
        {"z": 0.5},
        (-np.log(LEVELS) / np.exp(0.5)) ** 0.5,
    ),
    "CoxIPW, right truncation": (
        tr.CoxIPW,
        tr.simulate.vakulenko_lagun,
        {"z1": 0.5, "z2": 1},
        (-np.log(LEVELS) / np.exp(0.5)) ** 0.5,
    ),
}
MARGINAL = [
    optimize.brentq(lambda t, s=s: np.exp(-(t**2) * np.exp(NODES)).mean() - s, 0, 9) for s in LEVELS
]


def covers(table):
    inside = (table.lower <= LEVELS) & (table.upper >= LEVELS)
    return dict(zip(["covers 25%", "covers 50%", "covers 75%"], inside, strict=True))


def trial(number):
    rows = {}
    with warnings.catch_warnings(action="ignore", category=tr.TruncationWarning):
        for name, (model, design, new, times) in CASES.items():
            data = design(400, rng=[SEED, number])
            result = model.from_formula(data.attrs["formula"], data).fit()
            rows[name] = covers(result.get_prediction(new, times).summary_frame())
            rows[name]["rejects"] = result.proportional_hazards_test().pvalue["GLOBAL"] < 0.05
            if model is tr.CoxIPW:
                curve = tr.NPMLE.from_formula(data.attrs["formula"].split("~")[0], data).fit()
                rows[name.replace("CoxIPW", "NPMLE")] = covers(curve.summary_frame(MARGINAL))
    return pd.DataFrame(rows).T.astype(float)


def main():
    tables = Parallel(-1)(delayed(trial)(k) for k in range(1000))
    print(f"\nn = 400, 1,000 samples\n{(sum(tables) / len(tables)).round(3).to_string()}")
