"""Intervals against hindsight, on 16-day stretches of four real line lists.

The lists are not ours to ship. LINE_LISTS names the folder that holds them.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import truncreg as tr
from truncreg.errors import held_warnings

# The file, the delay in days that is asked about, and the last cut-off.
SERIES = [
    ("ebola.csv", 5, "2015-06"),
    ("triangles/mpox.csv", 3, "2022-09-28"),
    ("triangles/german_covid.csv", 3, "2022-05-20"),
    ("triangles/colombia_covid.csv", 3, "2022-06"),
]
FORMULA = "Surv(report - reference, right=now - reference) ~ 1"


def stretches(folder):
    """Yield what was known at a cut-off, a delay, and the share that in the end took longer."""
    for file, within, last in SERIES:
        data = pd.read_csv(folder / file).rename(columns={"onset": "reference", "sample": "report"})
        data = data.astype({"reference": "datetime64[s]", "report": "datetime64[s]"})
        data["delay"] = (data.report - data.reference).dt.days
        data = data.query("count > 0 and delay <= 12")
        span = pd.Timedelta(days=15)
        for now in pd.date_range(data.reference.min() + span, last, freq="16D"):
            recent = data[data.reference.between(now - span, now)].assign(now=now)
            known = recent[recent.report <= now]
            if known["count"].sum() >= 50 and known.delay.max() > within:
                yield known, within, np.average(recent.delay > within, weights=recent["count"])


def judged(known, within, truth):
    model = tr.NPMLE.from_formula(FORMULA, known, freq_weights="count")
    with held_warnings():
        default = model.fit()
        usual = default.summary_frame([within]).iloc[0]
        by_date = model.fit(cov_type="report-date").summary_frame([within]).iloc[0]
    holds = usual.lower <= truth <= usual.upper
    return {
        "usual holds": holds,
        "usual holds or warns": holds or any("report-date" in text for text in default.cautions),
        "report-date holds": by_date.lower <= truth <= by_date.upper,
        "widening": (by_date.upper - by_date.lower) / (usual.upper - usual.lower),
    }


def main():
    if not (folder := os.environ.get("LINE_LISTS")):
        print("Skipped, since LINE_LISTS is not set.")
        return
    table = pd.DataFrame([judged(*stretch) for stretch in stretches(Path(folder))])
    widening = table.pop("widening").median()
    print(f"{len(table)} stretches. Report-date intervals are {widening:.1f} times as wide.")
    print(table.sum().to_string())
