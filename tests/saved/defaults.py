"""Fits whose default estimator differs between releases.

Run with the code of commit 1886c7b, this wrote defaults-1.pickle.
"""

import pickle
import warnings
from functools import partial
from unittest import mock

import numpy as np

import truncreg as tr
from tests.samples import truncated
from tests.saved import HERE

FITS = [
    (tr.CoxIPW, "Surv(time, right=right) ~ x + b", "right"),
    (tr.CoxIPW, "Surv(time, left, right) ~ x + b + strata(g)", "double"),
    (tr.CoxEM, "Surv(time, left, right) ~ x + b", "double"),
    (tr.AdditiveHazards, "Surv(time, left, event=event) ~ x + b", "left"),
    (tr.TransformationCox, "Surv(time, left, event=event) ~ x + b", "left"),
    (tr.TransformationCox, "Surv(time, right=right) ~ x + b", "right"),
]
# That release left the order of tied rows, and so the resamples, to the processor.
ONE_ORDER = mock.patch("numpy.argsort", partial(np.argsort, kind="stable"))


def worked_out(result):
    """What a result computes from its rows, after it has been loaded."""
    new, resampling = {"x": [0.3], "b": 1, "g": 0}, {"n_boot": 5, "rng": 0}
    parts = [
        result.get_prediction(new, [0.5, 1.0], **resampling).se,
        result.standardized_survival("b", [0, 1], [0.5], **resampling).summary_frame(),
        result.model.score(result.params + 0.1),
    ]
    if isinstance(result, tr.CoxIPWResults | tr.CoxEMResults):
        parts += [result.resid_dfbeta, result.proportional_hazards_test()]
        parts += [result.get_prediction(new, [0.5, 1.0]).se]
    if isinstance(result, tr.CoxIPWResults):
        parts += [result.sensitivity([0, 0.01]).summary_frame().se]
    return np.concatenate([np.ravel(part) for part in parts])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ONE_ORDER.start()
    results = [
        model.from_formula(formula, truncated(2, 150, kind, grid=0.5), freq_weights="w").fit(
            cov_type="sandwich"
        )
        for model, formula, kind in FITS
    ]
    with open(HERE / "defaults-1.pickle", "xb") as stream:
        pickle.dump([(result, worked_out(result)) for result in results], stream, protocol=4)
