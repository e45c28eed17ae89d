"""The size and power of the transformation model's tests, with segments."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import truncreg as tr
from tests.validation import SEED


def uniform_entry(n, rng, bump=0.0, a=(0.0, 0.0)):
    """``bump`` adds to the log hazard of middle entrants. ``a`` changes at time 9."""
    rng = np.random.default_rng(rng)
    z = rng.integers(2, size=3 * n)
    latent = rng.uniform(0, 10, 3 * n)
    risk = np.exp(0.5 * z + bump * (np.abs(latent - 4) < 1.5))
    time = 11 * np.sqrt(rng.exponential(size=3 * n) / risk)
    own = np.where(time <= 9, *a)
    data = pd.DataFrame({"time": time, "left": (1 + own) * latent - own * time, "z": z})
    return data.query("left <= time").head(n)


def every_test(result, rng):
    """Ten resamples are the fewest allowed, and the hardest case for the size."""
    table = result.goodness_of_fit(n_boot=10, rng=rng, n_jobs=1, progress=False)
    linear = result.residual_dependence_test("linear", n_boot=10, rng=rng, n_jobs=1, progress=False)
    return table.pvalue.droplevel("step").to_dict() | {"linear term": linear.pvalue}


def residual_test(result, rng, n_boot=None):
    test = result.residual_dependence_test(n_boot=n_boot, rng=rng, n_jobs=1, progress=False)
    return {"residual dependence": test.pvalue}


# The rows, the segments, the tests and the number of samples.
DESIGNS = {
    "Independent entry": (partial(uniform_entry, 400), 3, every_test, 100),
    "Qian et al.'s 4.1": (partial(tr.simulate.qian, 300), 2, every_test, 100),
    "An a for each segment": (
        partial(uniform_entry, 400, a=(-0.3, 0.3)),
        [9],
        partial(residual_test, n_boot=10),
        100,
    ),
    "Power: a bump in the hazard": (partial(uniform_entry, 1200, bump=1.0), 3, residual_test, 20),
}


def pvalues(design, estimator, number):
    draw, segments, tests, _ = DESIGNS[design]
    model = tr.TransformationCox.from_formula(
        "Surv(time, left) ~ z", draw(rng=[SEED, number]), estimator=estimator, segments=segments
    )
    with warnings.catch_warnings(action="ignore"):
        try:
            return tests(model.fit(cov_type="none"), number)
        except tr.EstimationError:
            return {}


def main():
    for design, (*_, samples) in DESIGNS.items():
        shares = {}
        for estimator in ("cox2", "cox1", "kendall"):
            tasks = (delayed(pvalues)(design, estimator, k) for k in range(samples))
            table = pd.DataFrame(Parallel(-1)(tasks))
            shares[estimator] = (table < 0.05).sum() / table.count()
            shares[f"{estimator}, not computed"] = table.isna().sum()
        print(
            f"\n{design}, {samples} samples\n{pd.DataFrame(shares).round(3).to_string()}",
            flush=True,
        )
