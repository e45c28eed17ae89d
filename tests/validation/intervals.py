"""Events in intervals: bias and coverage of CoxEM, and where the NPMLE's limits hold."""

import warnings

import numpy as np

import truncreg as tr
from tests.validation import SEED
from tests.visits import RESPONSE, TRUTH, survival, visits

SAMPLES = 1000
CURVE_SAMPLES = 400
TIMES = [3, 5, 7]
DESIGNS = {
    "Random visits, two bounds": {},
    "Random visits, a left bound": {"bounds": "left"},
    "Yearly visits, two bounds": {"schedule": "grid"},
    "Half the times exact, two bounds": {"exact": 0.5},
}


def show(label, figures):
    print(f"| {label} | {' | '.join(f'{figure:.3f}' for figure in figures)} |", flush=True)


def coefficients(label, samples=SAMPLES):
    """A fit without an interval counts as a miss."""
    rng = np.random.default_rng(SEED)
    errors, covered, warned = [], [], []
    for _ in range(samples):
        data = visits(1000, rng, **DESIGNS[label])
        result = tr.CoxEM.from_formula(f"{RESPONSE} ~ z1 + z2", data).fit()
        limits = result.conf_int()
        errors.append(result.params - TRUTH)
        covered.append((limits[0] <= TRUTH) & (limits[1] >= TRUTH))
        warned.append(bool(result.cautions))
    show(label, [*np.mean(errors, axis=0), *np.mean(covered, axis=0), np.mean(warned)])


def curves(label, n, samples=CURVE_SAMPLES):
    """Coverage is among the limits that are given."""
    rng = np.random.default_rng(SEED)
    truth = survival(TIMES)
    errors, given, covered, warned = [], [], [], []
    for _ in range(samples):
        data = visits(n, rng, effects=False, **DESIGNS[label])
        result = tr.NPMLE.from_formula(RESPONSE, data).fit()
        table = result.summary_frame(TIMES)
        errors.append(table.survival - truth)
        given.append(table.lower.notna())
        covered.append((table.lower <= truth) & (truth <= table.upper))
        warned.append(bool(result.cautions))
    with np.errstate(invalid="ignore"):
        coverage = np.sum(covered, axis=0) / np.sum(given, axis=0)
    bias = np.abs(np.mean(errors, axis=0)).max()
    show(f"{label} | {n:,}", [bias, np.mean(given), *coverage, np.mean(warned)])


def main():
    warnings.simplefilter("ignore")
    print("| Design | Bias: z1 | z2 | Coverage: z1 | z2 | Warned |\n" + "| --- " * 6 + "|")
    first, *others = DESIGNS
    coefficients(first)
    for label in others:
        coefficients(label, CURVE_SAMPLES)
    print("\n| Design | Rows | Largest bias | Limits given | Coverage at 3 | 5 | 7 | Warned |")
    print("| --- " * 8 + "|")
    for label in first, *others[1:]:
        curves(label, 300)
