"""The default CoxEM and CoxIPW on few distinct times: coverage, and the size of two tests."""

import itertools
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import truncreg as tr
from tests.validation import SEED

FORMULA = "Surv(time, left=left, right=right) ~ z"


def design(kind, cells, n, rng, effect=0.7):
    """Counts of rows. Times are uniform on the cells at z = 0, and a window holds about half."""
    grid = itertools.product([0, 1], range(1, cells + 1), range(1 - cells // 2, cells + 1))
    rows = pd.DataFrame(grid, columns=["z", "time", "left"]).eval("right = left + @cells // 2")
    if kind == "right":
        rows["left"] = -np.inf
    rows = rows.query("left <= time <= right")
    before, after = ((1 - (rows.time - k) / cells) ** np.exp(effect * rows.z) for k in (1, 0))
    return rows.assign(n=rng.multinomial(n, (before - after) / (before - after).sum()))


def trial(kind, cells, n, number):
    rng, found = np.random.default_rng([SEED, number]), []
    data = design(kind, cells, n, rng)
    with warnings.catch_warnings(action="ignore"):
        for model in tr.CoxEM, tr.CoxIPW:
            result = model.from_formula(FORMULA, data, freq_weights="n").fit()
            low, high = result.conf_int().iloc[0]
            curve = result.get_prediction({"z": [0]}, [cells // 2]).summary_frame().iloc[0]
            rejects = result.proportional_hazards_test().pvalue["GLOBAL"] < 0.05
            found += [low < 0.7 < high, curve.lower < 0.5 < curve.upper, rejects]
        null = design(kind, cells, n, rng, effect=0)
        return [*found, tr.compare_groups(FORMULA, null, freq_weights="n").pvalue < 0.05]


def main():
    heads = [f"{m}, {what}" for m in ("CoxEM", "CoxIPW") for what in ("effect", "curve", "PH test")]
    print(f"\n| Bounds | Times | Rows | {' | '.join(heads)} | Groups |\n" + "| --- " * 10 + "|")
    for cell in itertools.product(["right", "double"], [4, 6, 12, 30], [300, 20_000]):
        shares = np.mean(Parallel(-1)(delayed(trial)(*cell, k) for k in range(1000)), axis=0)
        print(f"| {' | '.join([*map(str, cell), *map('{:.3f}'.format, shares)])} |", flush=True)
