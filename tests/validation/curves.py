"""Coverage of curves at the quartiles and of the median, and the test of proportional hazards."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, stats

import truncreg as tr
from tests.validation import SEED

LEVELS = np.array([0.75, 0.5, 0.25])
NODES = stats.norm.ppf(np.arange(0.5, 4000) / 4000)


def late_entry(n, rng):
    def time(rng, rows):
        return (rng.exponential(size=len(rows)) / np.exp(rows.z)) ** 0.5

    entry, censoring = stats.uniform(-0.05, 1.5), stats.expon(0, 4)
    return tr.simulate.sample(
        n, time, entry, None, censoring, covariates={"z": stats.norm()}, rng=rng
    )


# Design, a new row, and the times at which its true survival is at LEVELS.
CASES = {
    "CoxEM, dependent windows": (
        tr.CoxEM,
        tr.simulate.rennert_xie,
        {"z1": 2.5, "z2": 2.5},
        (-1000 * np.log(LEVELS) / np.exp(5)) ** 0.2,
    ),
    "CoxPH, late entry": (
        tr.CoxPH,
        late_entry,
        {"z": 0.5},
        (-np.log(LEVELS) / np.exp(0.5)) ** 0.5,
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


def covers(curve, median, times):
    inside = (curve.lower <= LEVELS) & (curve.upper >= LEVELS)
    found = dict(zip(["covers 25%", "covers 50%", "covers 75%"], inside, strict=True))
    return found | {"median": not (median.lower[0] > times[1] or median.upper[0] < times[1])}


def trial(number):
    rows = {}
    with warnings.catch_warnings(action="ignore", category=tr.TruncationWarning):
        for name, (model, design, new, times) in CASES.items():
            data = design(400, rng=[SEED, number])
            result = model.from_formula(data.attrs["formula"], data).fit()
            curve = result.get_prediction(new, times)
            rows[name] = covers(curve.summary_frame(), curve.quantile(0.5), times)
            rows[name]["rejects"] = result.proportional_hazards_test().pvalue["GLOBAL"] < 0.05
            if model is not tr.CoxEM:
                curve = tr.NPMLE.from_formula(data.attrs["formula"].split("~")[0], data).fit()
                found = covers(curve.summary_frame(MARGINAL), curve.quantile(0.5), MARGINAL)
                rows[name.replace(model.__name__, "NPMLE")] = found
    return pd.DataFrame(rows).T.astype(float)


def rejects_with_narrow_windows(model, number):
    data = tr.simulate.mandel_window(400, width=3.0, rng=[SEED, number])
    with warnings.catch_warnings(action="ignore", category=tr.TruncationWarning):
        result = model.from_formula(data.attrs["formula"], data).fit()
        return result.proportional_hazards_test().pvalue["GLOBAL"] < 0.05


def main():
    tables = Parallel(-1)(delayed(trial)(k) for k in range(1000))
    shares = pd.concat(tables).groupby(level=0, sort=False).mean()
    print(f"\nn = 400, 1,000 samples\n{shares.round(3).to_string()}")
    for model in tr.CoxEM, tr.CoxIPW:
        found = Parallel(-1)(delayed(rejects_with_narrow_windows)(model, k) for k in range(1000))
        print(f"{model.__name__}, windows of width 3: the test rejects {np.mean(found):.3f}")
