"""Fine and Gray's model: bias, coverage, the test of proportionality, and its warnings."""

import pandas as pd

import truncreg as tr
from tests.dense_finegray import EFFECTS, competing, true_risk
from truncreg.errors import held_warnings

FORMULA = "Surv(time, left, right, event=event, cause=cause) ~ b + x"
RISK = true_risk(1.0, EFFECTS[0])
SAMPLES = {600: 600, 20_000: 40}
DESIGNS = {
    "left": ({}, None),
    "right": ({"bounds": "right"}, None),
    "double": ({"bounds": "double"}, None),
    "left, late group": ({"late": True}, None),
    "left, late group, by b": ({"late": True}, "b"),
    "double, late group": ({"bounds": "double", "late": True}, None),
    "double, late group, by b": ({"bounds": "double", "late": True}, "b"),
}


def one_sample(data, by):
    with held_warnings():
        result = tr.FineGray.from_formula(FORMULA, data, cause="a", selection_by=by).fit()
        risk = result.absolute_risk({"b": [1], "x": [0]}, [1.0]).summary_frame().iloc[0]
        pvalue = result.proportional_hazards_test().pvalue["GLOBAL"]
    lower, upper = result.conf_int().loc["b"]
    return {
        "bias": result.params["b"] - EFFECTS[0],
        "covers": lower <= EFFECTS[0] <= upper,
        "risk bias": risk.risk - RISK,
        "risk covers": risk.lower <= RISK <= risk.upper,
        "test rejects": pvalue < 0.05,
        "names selection_by": any("selection_by=" in text for text in result.cautions),
        "any warning": bool(result.cautions),
    }


def main():
    table = {}
    for rows, samples in SAMPLES.items():
        for name, (design, by) in DESIGNS.items():
            found = [one_sample(competing(seed, rows, **design), by) for seed in range(samples)]
            table[rows, name] = pd.DataFrame(found).mean()
    print(pd.DataFrame(table).T.round(3).to_string())
