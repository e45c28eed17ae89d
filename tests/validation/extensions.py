"""Coverage with after(), with sampling weights, and for one cause among two."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import truncreg as tr
from tests.validation import SEED

SIZES = (300, 1000), (20_000, 300)  # rows, and samples
WINDOW = "Surv(time, left=left, right=right) ~ "


def population(rng, n):
    """Times below follow from a hazard of 1 / (1 - t), so that none exceeds 1."""
    rows = pd.DataFrame({"z": rng.integers(2, size=8 * n), "left": rng.uniform(-0.6, 1, 8 * n)})
    return rows.assign(right=rows.left + 0.6, spent=rng.exponential(size=8 * n))


def with_a_switch(spent, switch, before, after):
    """Invert the cumulative hazard, whose ratio moves from `before` to `after`."""
    with np.errstate(divide="ignore"):
        until = -np.log(1 - np.clip(switch, 0, 1))
    late = until + (spent - before * np.minimum(until, 99)) / after
    return 1 - np.exp(-np.where(spent < before * until, spent / before, late))


def covers(table, truth):
    return [bool(x) for x in (table.lower <= truth) & (truth <= table.upper)]


def seen(rows, n):
    return rows.query("left <= time <= right").head(n)


def step(model, rng, n):
    rows = population(rng, n)
    rows["time"] = with_a_switch(rows.spent, 0.3, np.exp(0.7 * rows.z), np.exp(0.2 * rows.z))
    result = model.from_formula(WINDOW + "z + z:after(0.3)", seen(rows, n)).fit()
    truth = 0.7 ** np.exp(0.7) * (0.5 / 0.7) ** np.exp(0.2)
    curve = result.get_prediction({"z": [1]}, [0.5]).summary_frame()
    return covers(result.summary_frame(), [0.7, -0.5]) + covers(curve, truth)


def calendar(model, rng, n):
    """Delays of 1 to 14 whole days. Reports speed up 10 days before the cut-off."""
    rows = population(rng, n).assign(left=-np.inf, right=rng.integers(1, 31, 8 * n))
    rows["switch"], ratio = rows.right - 10, np.exp(0.7 * rows.z)
    rows["time"] = np.ceil(14 * with_a_switch(rows.spent, rows.switch / 14, ratio, 2 * ratio))
    result = model.from_formula(WINDOW + "z + after(switch)", seen(rows, n)).fit()
    curve = result.get_prediction({"z": [0], "switch": 3}, [6]).summary_frame()
    return covers(result.summary_frame(), [0.7, np.log(2)]) + covers(curve, 11 / 14 * (8 / 11) ** 2)


def weights(model, rng, n):
    """Early events in the exposed are four times as likely to be sampled."""
    rows = population(rng, 2 * n).eval("time = 1 - exp(-spent / exp(0.7 * z))")
    rows["weight"] = np.where((rows.z == 1) & (rows.time < 0.3), 1, 4)
    rows = seen(rows[rng.random(len(rows)) < 1 / rows.weight], n)
    result = model.from_formula(WINDOW + "z", rows, weights="weight").fit()
    curve = result.get_prediction({"z": [0]}, [0.5]).summary_frame()
    return covers(result.summary_frame(), 0.7) + covers(curve, 0.5)


def cause(model, rng, n):
    """z acts on the first of two causes, which are equally common without it."""
    rows = population(rng, n).eval("ratio = exp(0.7 * z)")
    rows["time"] = 1 - np.exp(-2 * rows.spent / (1 + rows.ratio))
    rows["why"] = np.where(rng.random(len(rows)) < rows.ratio / (1 + rows.ratio), "a", "b")
    formula = "Surv(time, left=left, right=right, cause=why) ~ z"
    result = model.from_formula(formula, seen(rows, n), cause="a").fit()
    risk = result.absolute_risk({"z": [0]}, [0.5]).summary_frame().head(1)
    return covers(result.summary_frame(), 0.7) + covers(risk, 0.25)


def trial(design, model, n, number):
    with warnings.catch_warnings(action="ignore"):
        return design(model, np.random.default_rng([SEED, number]), n)


def main():
    both = tr.CoxEM, tr.CoxIPW
    print("\n| Design | Model | Rows | Coefficients | Curve |\n" + "| --- " * 5 + "|")
    for design, models in (step, both), (calendar, both[:1]), (weights, both), (cause, both[1:]):
        for model, (n, samples) in ((m, size) for m in models for size in SIZES):
            found = Parallel(-1)(delayed(trial)(design, model, n, k) for k in range(samples))
            *effects, curve = map("{:.3f}".format, np.mean(found, axis=0))
            cells = design.__name__, f"`{model.__name__}`", f"{n:,}", ", ".join(effects), curve
            print(f"| {' | '.join(cells)} |", flush=True)
