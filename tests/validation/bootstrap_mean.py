"""The bias of CoxIPW and of its bootstrap mean, on the design of Table 2 of Mandel et al."""

from functools import partial

import pandas as pd

import truncreg as tr
from tests.validation import report


def bootstrap_mean(data):
    model = tr.CoxIPW.from_formula(data.attrs["formula"], data)
    result = model.fit(cov_type="bootstrap", n_boot=20, rng=data.attrs["seed"], progress=False)
    return pd.DataFrame({"coef": result.bootstrap_params.mean()})


def main():
    for n in (100, 200, 400):
        design = partial(tr.simulate.mandel_window, n, width=12)
        report(f"Width 12, n = {n}", design, {"estimate": tr.CoxIPW, "mean": bootstrap_mean}, 400)
