"""How often a sound fit warns, by design, size and the warning's code."""

import sys
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd

import truncreg as tr
from tests.validation import SEED
from truncreg.errors import held_warnings

SAMPLES = {400: 60, 20_000: 20}


def drawn(population, formula, n, rng):
    """Keep the first n rows that are seen."""
    rng = np.random.default_rng(rng)
    data = population(rng, 2 * n)
    while len(data) < n:
        data = pd.concat([data, population(rng, 2 * n)], ignore_index=True)
    data = data.head(n)
    data.attrs["formula"] = formula
    return data


def covariates(rng, size):
    data = pd.DataFrame({"x": rng.integers(2, size=size), "z": rng.normal(size=size)})
    return data, np.exp(0.7 * data.x + 0.3 * data.z)


def registry(in_years, rng, size):
    """Onsets since 1985, and the diagnoses of 2005 to 2019."""
    data, risk = covariates(rng, size)
    onset = rng.uniform(1985, 2020, size)
    data["time"] = 6 * rng.weibull(2, size) / np.sqrt(risk)
    data["left"] = 2005 - onset
    data["right"] = 2020 - onset
    if in_years:
        data = data.assign(time=data.time // 1, left=2005 - onset // 1, right=2019 - onset // 1)
    return data.query("left <= time <= right")


def cohort(youngest, rng, size):
    """Gompertz deaths, with entry up to the age of 85 and 15 years of follow-up at most."""
    data, risk = covariates(rng, size)
    death = np.log1p(0.09 * rng.exponential(size=size) / (3e-5 * risk)) / 0.09
    data["left"] = rng.uniform(youngest, 85, size)
    end = data.left + rng.uniform(5, 15, size)
    return data.assign(time=np.minimum(death, end), event=death <= end).query("left < time")


def outbreak(growth, rng, size):
    """Delays in whole days, for the onsets of 60 days."""
    data, risk = covariates(rng, size)
    onset = np.log1p(rng.random(size) * np.expm1(60 * growth)) / growth
    delay = 6 * rng.weibull(1.6, size) / risk ** (1 / 1.6)
    return data.assign(time=delay // 1, right=59 - onset // 1).query("time <= right")


DOUBLE = "Surv(time, left, right) ~ x + z"
AGES = "Surv(time, left, event=event) ~ x + z"
DELAYS = "Surv(time, right=right) ~ x + z"
EM = tr.CoxEM, {}
IPW = tr.CoxIPW, {}
PH = tr.CoxPH, {}
CURVE = tr.NPMLE, {}
WEIBULL = tr.ParametricPH, {}
FLOORED = tr.ParametricPH, {"rounding": "floor"}
GOMPERTZ = tr.ParametricPH, {"family": "gompertz"}
DESIGNS = {
    "Rennert and Xie": (tr.simulate.rennert_xie, [EM, WEIBULL]),
    "Mandel et al., Table 1": (tr.simulate.mandel_gamma, [EM, IPW, CURVE, WEIBULL]),
    "Mandel et al., Table 2": (tr.simulate.mandel_window, [EM, IPW]),
    "Vakulenko-Lagun et al.": (tr.simulate.vakulenko_lagun, [EM, IPW, CURVE, WEIBULL]),
    "Huang and Qin": (tr.simulate.huang_qin, [(tr.AdditiveHazards, {}), CURVE]),
    "Qian et al.": (partial(tr.simulate.qian, censoring=0.15), [(tr.TransformationCox, {})]),
    "A registry": (partial(drawn, partial(registry, False), DOUBLE), [EM, IPW, CURVE, WEIBULL]),
    "A registry in years": (
        partial(drawn, partial(registry, True), DOUBLE),
        [EM, IPW, CURVE, FLOORED],
    ),
    "A cohort from age 50": (partial(drawn, partial(cohort, 50), AGES), [PH, CURVE, GOMPERTZ]),
    "A cohort from age 18": (partial(drawn, partial(cohort, 18), AGES), [PH, CURVE, GOMPERTZ]),
    "An outbreak, 3% a day": (
        partial(drawn, partial(outbreak, 0.03), DELAYS),
        [EM, IPW, CURVE, FLOORED],
    ),
    "An outbreak, 10% a day": (
        partial(drawn, partial(outbreak, 0.1), DELAYS),
        [EM, IPW, CURVE, FLOORED],
    ),
}


def codes(model, options, data):
    """Return the codes of a default fit's warnings. Qian et al.'s fit is spared its bootstrap."""
    formula = data.attrs["formula"]
    if model is tr.NPMLE:
        formula = formula.split("~")[0] + "~ 1"
    cov_type = "none" if model is tr.TransformationCox else None
    with held_warnings():
        result = model.from_formula(formula, data, **options).fit(cov_type=cov_type)
    return result._record.caution_codes


def study(name, n):
    """Return the share of fits that warn by model, and how often each code is heard."""
    design, models = DESIGNS[name]
    warned = Counter()
    heard = Counter()
    for number in range(SAMPLES[n]):
        data = design(n=n, rng=[SEED, number])
        for model, options in models:
            found = codes(model, options, data)
            warned[model.__name__] += bool(found)
            heard.update(f"{code} in {model.__name__}" for code in found)
    return {model: count / SAMPLES[n] for model, count in warned.items()}, heard


def main(names=DESIGNS):
    print("\n| Design | Rows | Fits | Warned | Worst model | Codes |\n" + "| --- " * 6 + "|")
    for n, samples in SAMPLES.items():
        means = []
        for name in names:
            shares, heard = study(name, n)
            means.append(np.mean(list(shares.values())))
            listed = ", ".join(f"{code} {count}" for code, count in heard.most_common())
            cells = f"{samples * len(shares)} | {means[-1]:.1%} | {max(shares.values()):.0%}"
            print(f"| {name} | {n:,} | {cells} | {listed} |", flush=True)
        print(f"| Mean of the designs | {n:,} | | {np.mean(means):.1%} | | |")


if __name__ == "__main__":
    main([name for name in DESIGNS if any(word in name for word in sys.argv[1:] or [""])])
