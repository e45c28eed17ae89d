"""An origin in a window: bias and coverage, and how often the warning on growth speaks."""

import warnings

import numpy as np

from tests import dense_origin as origin
from tests import dense_parametric as dense

SAMPLES = 400
WARNING_SAMPLES = 40
LOGNORMAL = ("AFT", "lognormal")


def coverage(key, growth):
    """A fit that fails counts as a miss."""
    rng, truth, errors, covered = np.random.default_rng(25), dense.truth(key), [], []
    for _ in range(SAMPLES):
        data = origin.exposures(key, 600, rng)
        model = dense.model(key, origin.FORMULA, data, rounding="floor", growth=growth)
        result = model.fit(checks=False)
        limits = result.conf_int()
        covered.append((limits[0] <= truth) & (truth <= limits[1]))
        errors.append(result.params - truth)
    figures = [*np.mean(errors, axis=0), *np.mean(covered, axis=0)]
    cells = " | ".join(f"{figure:.3f}" for figure in figures)
    print(f"| {' '.join(key)} | {growth} | {cells} |", flush=True)


def share_warned(onsets, n):
    rng, warned = np.random.default_rng(25), 0
    for _ in range(WARNING_SAMPLES):
        data = origin.weekly(n, rng, onsets).value_counts().reset_index()
        options = {"rounding": "both", "step": 7, "freq_weights": "count"}
        result = dense.model(LOGNORMAL, "Surv(time, right=right) ~ 1", data, **options).fit()
        warned += any("growth=" in text for text in result.cautions)
    return warned / WARNING_SAMPLES


def main():
    warnings.simplefilter("ignore")
    print("| Family | growth | Bias: intercept | x | second | Coverage: intercept | x | second |")
    print("| --- " * 8 + "|")
    for key in LOGNORMAL, ("AFT", "gamma"), ("AFT", "weibull"):
        coverage(key, 0.14)
    coverage(LOGNORMAL, 0)
    print("\n| Onsets | Warned: 300 onsets | 20,000 |\n| --- | --- | --- |")
    designs = {
        "Growing": origin.growing(0.1),
        "Waning": origin.growing(-0.05),
        "Flat": origin.flat,
        "A whole wave": origin.wave,
    }
    for label, onsets in designs.items():
        shares = " | ".join(f"{share_warned(onsets, n):.0%}" for n in (300, 20_000))
        print(f"| {label} | {shares} |", flush=True)
