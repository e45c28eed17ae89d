"""How often the checks of the family, of the bounds and of crossing hazards speak."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import truncreg as tr
from tests.validation import SEED
from truncreg.checks.base import Fitted
from truncreg.checks.bounds import dependent_bounds_warning
from truncreg.checks.crossing import crossing_hazards_warning
from truncreg.checks.family import better_family_warning

RIGHT = "Surv(t, right=R) ~ x"
DOUBLE = "Surv(t, L, R) ~ x"


def line_list(delay, n, rng, coarse=False, drift=0.0, width=np.inf):
    """Draw a growing outbreak up to a cut-off. Coarse times take six values, of 2 days each."""
    size = 12 * n
    since = rng.exponential(1 / 0.12, size)
    x = 1 * (rng.random(size) < special.expit(drift * (since - 12)))
    data = pd.DataFrame({"x": x, "t": delay(rng, x), "R": since, "L": since - width})
    if coarse:
        data = data.assign(t=data.t // 2, R=np.minimum(data.R // 2, 5), L=np.floor(data.L / 2))
    return data.query("L <= t <= R").head(n)


def weibull(rng, x):
    return 6 * rng.weibull(2, len(x)) / 2 ** (x / 2)


def no_effect(rng, x):
    return 6 * rng.weibull(2, len(x))


def lognormal(rng, x):
    return rng.lognormal(1.7 - 0.3 * x, 0.6)


def gamma(rng, x):
    return rng.gamma(3, 2 - 0.5 * x)


def crossing(rng, x):
    return 6 * rng.weibull(np.where(x, 1.3, 2.5))


def waning(rng, x):
    """The hazard ratio is 3 up to time 3, and 1 after it."""
    hazard = rng.exponential(size=len(x))
    exposed = np.where(hazard < 0.75, hazard / 3, hazard - 0.5)
    return 6 * np.sqrt(np.where(x, exposed, hazard))


def converging(rng, x):
    """The hazard ratio falls from 3 towards 1: these are proportional odds."""
    return 4 * np.exp((rng.logistic(size=len(x)) - np.log(3) * x) / 4)


def fitted(model):
    result = model.fit(cov_type="none", checks=False)
    return Fitted(result._analysis, result._record)


def family_speaks(family, data, coarse):
    rounding = "floor" if coarse else "none"
    fit = fitted(tr.ParametricAFT.from_formula(RIGHT, data, family=family, rounding=rounding))
    return better_family_warning(fit, "AFT", family)


def bounds_speak(data, coarse):
    formula = DOUBLE if np.isfinite(data.L).all() else RIGHT
    return dependent_bounds_warning(fitted(tr.CoxIPW.from_formula(formula, data)))


def crossing_speaks(model, data, coarse):
    return crossing_hazards_warning(fitted(model.from_formula(RIGHT, data)))


STUDIES = {
    "family": {
        "sound: Weibull": (partial(family_speaks, "weibull"), weibull, {}),
        "sound: lognormal": (partial(family_speaks, "lognormal"), lognormal, {}),
        "sound: gamma": (partial(family_speaks, "gamma"), gamma, {}),
        "Weibull on lognormal": (partial(family_speaks, "weibull"), lognormal, {}),
        "lognormal on Weibull": (partial(family_speaks, "lognormal"), weibull, {}),
    },
    "bounds": {
        "sound: right bound": (bounds_speak, weibull, {}),
        "sound: both bounds": (bounds_speak, weibull, {"width": 8}),
        "drift of 3% a day": (bounds_speak, weibull, {"drift": 0.03}),
        "drift of 15% a day": (bounds_speak, weibull, {"drift": 0.15}),
    },
    "crossing": {
        "sound: ratio 2": (partial(crossing_speaks, tr.CoxEM), weibull, {}),
        "sound: ratio 1": (partial(crossing_speaks, tr.CoxEM), no_effect, {}),
        "sound: ratio 1, CoxIPW": (partial(crossing_speaks, tr.CoxIPW), no_effect, {}),
        "ratio 3, then 1": (partial(crossing_speaks, tr.CoxEM), waning, {}),
        "ratio falls towards 1": (partial(crossing_speaks, tr.CoxEM), converging, {}),
        "crossing": (partial(crossing_speaks, tr.CoxEM), crossing, {}),
        "crossing, CoxIPW": (partial(crossing_speaks, tr.CoxIPW), crossing, {}),
    },
}


def share(speaks, delay, options, n, samples, coarse):
    spoke = 0
    for number in range(samples):
        data = line_list(delay, n, np.random.default_rng([SEED, number]), coarse, **options)
        spoke += speaks(data, coarse) is not None
    return spoke / samples


def main(checks=tuple(STUDIES)):
    warnings.simplefilter("ignore")
    for check in checks:
        sizes = [(400, 150), (20_000, 8 if check == "family" else 40)]
        print(f"\n| {check} | 400 rows | on six times | 20,000 | on six times |")
        print("| --- | --- | --- | --- | --- |")
        for name, study in STUDIES[check].items():
            shares = [share(*study, *size, coarse) for size in sizes for coarse in (False, True)]
            print(f"| {name} | {' | '.join(f'{value:.1%}' for value in shares)} |", flush=True)
