"""The size and power of diagnose's test of the bounds against time, given the covariates."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import truncreg as tr
from tests.validation import SEED


def bounded(kind, n, rng, drift=0.0):
    """Times in (0, 1), with bounds that depend on z. The log hazard moves by `drift` times u."""

    def time(rng, rows):
        return 1 - rng.random(len(rows)) ** np.exp(-0.7 * rows.z - drift * rows.u)

    def bound(rng, rows):
        return 1.2 * rows.u * (1 + rows.z)

    bounds = {"left": lambda rng, rows: bound(rng, rows) - 0.6} if kind != "right" else {}
    bounds |= {"right": bound} if kind != "left" else {}
    covariates = {"z": stats.bernoulli(0.5), "u": stats.uniform()}
    data = tr.simulate.sample(n, time, covariates=covariates, rng=rng, **bounds)
    data.attrs["formula"] = data.attrs["formula"].replace(" + u", "")
    return data


DESIGNS = {
    "Left truncation": partial(bounded, "left"),
    "Right truncation": partial(bounded, "right"),
    "Windows of one width": partial(bounded, "double"),
    "Two free bounds (Rennert and Xie)": tr.simulate.rennert_xie,
    "Right truncation, hazard drifting by a factor of 1.6": partial(bounded, "right", drift=0.5),
}


def rejects(design, n, number):
    data = design(n=n, rng=[SEED, number])
    model = tr.CoxEM if "right" in data else tr.CoxPH
    with warnings.catch_warnings(action="ignore"):
        result = model.from_formula(data.attrs["formula"], data).fit()
    return result.residual_dependence_test().pvalue < 0.05


def main():
    print("\n| Design | 300 rows | 2,000 | 20,000 |\n| --- | --- | --- | --- |")
    for name, design in DESIGNS.items():
        shares = [
            np.mean(Parallel(-1)(delayed(rejects)(design, n, k) for k in range(samples)))
            for n, samples in ((300, 1000), (2_000, 1000), (20_000, 500))
        ]
        print(f"| {name} | {' | '.join(f'{share:.3f}' for share in shares)} |", flush=True)
