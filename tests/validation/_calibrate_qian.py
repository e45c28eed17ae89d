"""Print the table of parameters in truncreg/simulate/transformation.py.

Run it as python -m tests.validation._calibrate_qian, with a design's name to do only that one.
"""

import sys
from functools import cache

import numpy as np
from scipy import optimize

from truncreg.estimators.kendall.tau import _Sweep
from truncreg.kernels.times import Resolution, ranks
from truncreg.simulate.transformation import _population

SEED, SIZE = 2026, 100_000
# The share truncated at each level of censoring, as the paper states it.
TRUNCATED = {
    "independent": {0.0: 0.3, 0.15: 0.3, 0.3: 0.3, 0.5: 0.3},
    "covariate": {0.0: 0.5, 0.15: 0.5},
    "copula": {0.0: 0.4, 0.15: 0.6},
}
START = {"independent": (0.4, -0.1, 1.0), "covariate": (1.5, -0.3, 0.4), "copula": (0.4, 1.5, 2.0)}


def measure(design, parameters, seed=SEED):
    """Return tau, the share truncated, and the share of the rest that is censored."""
    columns = _population(design, *parameters, np.random.default_rng(seed), SIZE)
    time = np.minimum(columns["time"], columns.get("censoring", np.inf))
    seen = columns["left"] <= time
    event = (time == columns["time"])[seen]
    both = np.array([time[seen], columns["left"][seen]])
    sweep = _Sweep.of(*ranks(both, Resolution.of(both[0])), event, np.zeros(len(event), int), True)
    concordant, discordant, pairs = sweep.later(np.ones(len(event))).sum(axis=1)
    return np.array([(concordant - discordant) / pairs, 1 - seen.mean(), 1 - event.mean()])


def solve(design, values, free, target, largest_a):
    """Move the free parameters. Shape answers for truncation, so the two are left out together."""
    matched = free[[1, 0, 2]]

    def parameters(logs):
        out = np.array(values)
        out[free] = np.exp(logs) * np.sign(out[free])
        return out

    def misses(logs):
        return (measure(design, parameters(logs)) - target)[matched]

    def slopes(logs):
        # Wide steps, because the measures are step functions of the parameters.
        here = misses(logs)
        return np.transpose([(misses(logs + 0.05 * e) - here) / 0.05 for e in np.eye(len(logs))])

    lowest = np.array([1.0 if design == "covariate" else 0.2, 0.01, 0.05])
    highest = np.array([10, 20 if design == "copula" else largest_a, 10])
    limits = np.log(lowest[free]), np.log(highest[free])
    start = np.log(np.abs(values[free]))
    return parameters(optimize.least_squares(misses, start, slopes, limits, max_nfev=20).x)


@cache
def calibrate(design, tau, censoring):
    target = np.array([tau, TRUNCATED[design][censoring], censoring])
    values = np.array(START[design]) * [1, 1, censoring > 0]
    if censoring and design != "copula":
        # The paper gives these designs one truncation at every level of censoring. It is read
        # as the share who enter after their event, which depends on the shape alone.
        values[:2] = calibrate(design, tau, 0.0)[:2]
    else:
        # The model breaks down as a nears -1, so a is kept well away from it.
        values = solve(design, values, np.array([True, True, censoring > 0]), target, 0.5)
    # Where the three targets conflict, the truncation gives way.
    values = solve(design, values, np.array([False, True, censoring > 0]), target, 0.7)
    return tuple(values.round(3).tolist())


if __name__ == "__main__":
    print("    # The comments give tau, truncation and censoring in a fresh population.")
    for design in sys.argv[1:] or TRUNCATED:
        for tau in (0.2, 0.35):
            for censoring in TRUNCATED[design]:
                values = calibrate(design, tau, censoring)
                met = ", ".join(f"{x:.3f}" for x in measure(design, values, SEED + 1))
                print(f'    ("{design}", {tau}, {censoring}): {values},  # {met}', flush=True)
