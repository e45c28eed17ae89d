"""Coverage of the NPMLE's cumulative incidence, restricted mean and share seen."""

import warnings

import numpy as np
import pandas as pd

import truncreg as tr
from tests.validation import SEED

FORMULA = "Surv(time, left=left, right=right, event=event, cause=cause) ~ 1"
TIMES, HORIZON, STEP = (2 / 3, 4 / 3), 4 / 3, 1 / 3


def population(kind, tied, size, rng):
    """Early events are mostly of cause a. Tied times take six values."""
    time = 2 * rng.beta(2, 3, size)
    cause = np.where(rng.random(size) < 0.8 - 0.35 * time, "a", "b")
    left = rng.uniform(-0.6, 0.9, size)
    right, end = left + rng.uniform(0.7, 2.2, size), np.maximum(left, 0) + rng.exponential(2, size)
    if kind == "right":
        left, right = np.full(size, -np.inf), rng.uniform(0, 3, size)
    if kind == "left":
        right = np.full(size, np.inf)
    else:
        end = np.full(size, np.inf)
    data = pd.DataFrame({"exact": time, "left": left, "right": right, "end": end})
    if tied:
        data = np.ceil(data / STEP) * STEP
    data["time"], data["event"] = np.minimum(data.exact, data.end), data.exact <= data.end
    return data.assign(cause=cause, seen=data.exact.between(data.left, data.right))


def truth(kind, tied):
    people = population(kind, tied, 4_000_000, np.random.default_rng(SEED))
    risks = [((people.cause == k) & (people.exact <= t + 1e-9)).mean() for k in "ab" for t in TIMES]
    return np.array([*risks, people.exact.clip(upper=HORIZON).mean(), people.seen.mean()])


def limits(kind, tied, n, rng):
    data = population(kind, tied, 3 * n, rng).query("seen").head(n)
    with warnings.catch_warnings(action="ignore", category=tr.TruncationWarning):
        result = tr.NPMLE.from_formula(FORMULA, data).fit()
        tables = [result.summary_frame(TIMES), result.restricted_mean(HORIZON)]
    return np.vstack([t[["lower", "upper"]] for t in [*tables, result.share_observed_frame()]])


def main(n_samples=1000, n=300):
    coverage = {}
    for kind in ("left", "right", "double"):
        for tied in (False, True):
            target = truth(kind, tied)
            rngs = (np.random.default_rng([SEED, number]) for number in range(n_samples))
            lower, upper = np.array([limits(kind, tied, n, rng) for rng in rngs]).transpose(2, 0, 1)
            covered = (lower <= target) & (target <= upper)
            coverage[kind, "six" if tied else "continuous"] = covered.mean(axis=0)
    names = ["a, early", "a, late", "b, early", "b, late", "restricted mean", "share seen"]
    table = pd.DataFrame(coverage, names).T.round(3).to_string()
    print(f"\nCoverage of 95% intervals, {n_samples:,} samples of {n:,} rows\n{table}")
