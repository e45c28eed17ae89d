"""Values from other software, and the data that they belong to."""

from pathlib import Path

import numpy as np
import pandas as pd

import truncreg as tr

HERE = Path(__file__).parent
R_MODELS = {
    "plain": "sex + x",
    "strata": "sex + x + strata(ward)",
    "offset": "sex + x + offset(known)",
}
R_RESPONSE = "Surv(time, left, event=event, closed='right')"
R_TIMES = [850, 950, 1050]
R_NEW = {"sex": "Male", "x": 0.5, "ward": 1, "known": 0.2}


def load(name):
    shipped = {
        "aids.csv": tr.datasets.load_aids,
        "channing.csv": tr.datasets.load_channing,
        "pregnancy.csv": tr.datasets.load_pregnancy,
    }
    frame = shipped[name]() if name in shipped else pd.read_csv(HERE / "data" / name)
    return frame.assign(row=np.arange(len(frame)))


def channing():
    """The data as survival.R prepares them."""
    data = tr.datasets.load_channing().query("time > left").reset_index(drop=True)
    row = np.arange(len(data))
    return data.assign(x=np.sin(row), ward=row % 3, family=row // 4, known=np.cos(row) / 2)


def from_r(model, ties):
    table = pd.read_csv(HERE / "survival.csv").query("model == @model and ties == @ties")
    return {row.name: np.array(row.values.split(), float) for row in table.itertuples()}
