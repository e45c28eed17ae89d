"""Errors by report date, and the warning on bursts, in simulated line lists."""

import numpy as np
import pandas as pd
from scipy import stats

import truncreg as tr
from truncreg.errors import held_warnings

SAMPLES = 200
MODELS = [
    (tr.NPMLE, "1", {}),
    (tr.CoxEM, "x", {}),
    (tr.ParametricAFT, "x", {"family": "gamma", "rounding": "both"}),
]


def line_list(rng, rows, days=30, shock=0.0):
    """Gamma delays between whole dates, which depend on no column.

    Each date's reports are thinned by a lognormal factor, whose log has the spread ``shock``.
    """
    onset = rng.uniform(0, days, 2 * rows)
    report = (onset + rng.gamma(3, 1.3, len(onset))).astype(int)
    seen = np.flatnonzero(report < days)
    chance = np.exp(shock * rng.normal(size=days))[report[seen]]
    if shock:
        seen = rng.choice(seen, rows, p=chance / chance.sum())
    onset = onset[seen[:rows]].astype(int)
    return pd.DataFrame(
        {
            "time": report[seen[:rows]] - onset,
            "right": days - 1 - onset,
            "x": rng.integers(2, size=rows),
            "z": rng.normal(size=rows),
            "site": rng.choice(["a", "b"], rows),
        }
    )


def after_three_days(result):
    if isinstance(result, tr.NPMLEResults):
        return result.summary_frame([3]).iloc[0]
    return result.get_prediction({"x": [0]}, [3]).summary_frame().iloc[0]


def one_sample(model, terms, options, data):
    built = model.from_formula(f"Surv(time, right=right) ~ {terms}", data, **options)
    with held_warnings():
        default = built.fit()
        usual = after_three_days(default)
        by_date = after_three_days(built.fit(cov_type="report-date", checks=False))
    delay = stats.gamma(3, scale=1.3)
    truth = delay.sf(np.linspace(3, 4, 1001)).mean()  # over 3 as a difference of whole dates
    if model is tr.ParametricAFT:  # whose curve is that of the true delay
        truth = delay.sf(3)
    return {
        "usual covers": usual.lower <= truth <= usual.upper,
        "report-date covers": by_date.lower <= truth <= by_date.upper,
        "ratio of errors": by_date.se / usual.se,
        "warns": any("report-date" in text for text in default.cautions),
    }


def main():
    table = {}
    for shock in (0, 0.5):
        for rows in (300, 20_000):
            rng = np.random.default_rng(2026)
            lists = [line_list(rng, rows, shock=shock) for _ in range(SAMPLES)]
            for model, terms, options in MODELS:
                found = pd.DataFrame([one_sample(model, terms, options, data) for data in lists])
                table[shock, rows, model.__name__] = found.mean()
    print(pd.DataFrame(table).T.rename_axis(["shock", "rows", "model"]).round(3).to_string())
