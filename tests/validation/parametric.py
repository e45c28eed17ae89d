"""The parametric models: coverage of 95% intervals, and how often a sound fit warns."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from tests import dense_parametric as dense

SAMPLES = 1000


def outliving(n, rng):
    """Weibull times, of which a third of those with x = 0 lie past every window."""
    x = rng.integers(2, size=6 * n)
    time = np.sqrt(rng.exponential(size=6 * n) / np.exp(0.7 * x))
    right = rng.uniform(0.5, 1, 6 * n) * np.sqrt(np.log(3))
    return pd.DataFrame({"time": time, "right": right, "x": x}).query("time <= right").head(n)


def study(label, key, design, formula, truth, samples=SAMPLES, **options):
    """A fit that fails counts as a miss."""
    rng, errors, covered, warned = np.random.default_rng(15), [], [], 0
    for _ in range(samples):
        with warnings.catch_warnings(action="ignore"):
            result = dense.model(key, formula, design(rng), **options).fit()
        limits = result.conf_int()
        covered.append((limits[0] <= truth) & (truth <= limits[1]))
        errors.append(result.params["x"] - truth[1] if result.converged else np.nan)
        warned += bool(result.cautions)
    coverage = " | ".join(f"{share:.3f}" for share in np.mean(covered, axis=0))
    coverage += " | " * (3 - len(truth))
    bias = np.nanmean(errors)
    print(
        f"| {label} | {' '.join(key)} | {bias:.3f} | {coverage} | {warned / samples:.3f} |",
        flush=True,
    )


def main():
    print("| Design | Family | Bias of x | Intercept | x | Second | Warned |")
    print("| --- " * 7 + "|")
    for key in dense.TRUTH:
        formula = "Surv(before, left, right, until=after) ~ x"
        study("Intervals", key, partial(dense.windows, key, 500), formula, dense.truth(key))
    for key in dense.TRUTH:
        design, formula = partial(dense.outbreak, key, 500), "Surv(time, right=right) ~ x"
        study("Outbreak", key, design, formula, dense.truth(key), rounding="both")
    truth = np.array([0, 0.7, np.log(2)])
    study("Outliving", ("PH", "weibull"), partial(outliving, 5000), formula, truth)
