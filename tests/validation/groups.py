"""The size of compare_groups, when the windows differ between the groups."""

import warnings

import numpy as np
import pandas as pd

import truncreg as tr
from tests.validation import SEED

RESPONSES = {
    "left": "Surv(time, left=left, event=event)",
    "right": "Surv(time, right=right)",
    "double": "Surv(time, left=left, right=right)",
}


def sample(kind, rng, n=300):
    size = 10 * n
    arm, time = rng.integers(3, size=size), 2 * rng.beta(2, 3, size)
    left = rng.uniform(-0.6, 0.9, size) + 0.15 * arm
    right = left + rng.uniform(0.7, 2.2, size)
    data = pd.DataFrame({"time": time, "left": left, "right": right, "arm": arm, "event": True})
    if kind == "left":
        end = np.maximum(left, 0) + rng.exponential(2, size)
        data = data.assign(time=np.minimum(time, end), event=time <= end, right=np.inf)
    if kind == "right":
        data["left"] = -np.inf
    return data.query("left <= time <= right").head(n)


def main(n_samples=1000):
    sizes = {}
    for kind, response in RESPONSES.items():
        rejected = []
        for number in range(n_samples):
            data = sample(kind, np.random.default_rng([SEED, number]))
            naive = "Surv(time, event=event) ~ arm"
            with warnings.catch_warnings(action="ignore", category=tr.TruncationWarning):
                tests = [tr.compare_groups(f, data) for f in (f"{response} ~ arm", naive)]
            rejected.append([test.pvalue < 0.05 for test in tests])
        sizes[kind] = np.mean(rejected, axis=0)
    table = pd.DataFrame(sizes, ["compare_groups", "ignoring the bounds"]).T
    print(f"\nSize at level 0.05, {n_samples:,} samples of 300 rows\n{table.round(3)}")
