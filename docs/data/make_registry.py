"""Simulate the tutorial's registry of deaths, and write registry.csv beside this script.

The true hazard ratios are 0.6 for the new treatment and 1.3 for ten years of age.
"""

from pathlib import Path

import numpy as np
import pandas as pd


def registry(rows: int = 800, seed: int = 1) -> pd.DataFrame:
    """Return patients who fell ill from 1985 on and died between 2005 and 2019."""
    rng, patients = np.random.default_rng(seed), 10 * rows
    first, opened, closed = pd.to_datetime(["1985-01-01", "2005-01-01", "2019-12-31"])
    onset = first + pd.to_timedelta(rng.integers((closed - first).days, size=patients), "D")
    new = rng.random(patients) < 1 / (1 + np.exp((2007 - onset.year.to_numpy()) / 4))
    age = rng.normal(62, 9, patients).round(1)
    hazard_ratio = 0.6**new * 1.3 ** ((age - 60) / 10)
    years = 6 * (rng.exponential(size=patients) / hazard_ratio) ** (1 / 2)
    death = onset + pd.to_timedelta(np.ceil(365.25 * years), "D")
    treatment = np.where(new, "new", "standard")
    everyone = pd.DataFrame({"onset": onset, "death": death, "treatment": treatment, "age": age})
    seen = everyone[everyone["death"].between(opened, closed)].head(rows)
    return seen.set_axis(pd.RangeIndex(1, rows + 1, name="id"))


if __name__ == "__main__":
    registry().to_csv(Path(__file__).with_name("registry.csv"), lineterminator="\n")
