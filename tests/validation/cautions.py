"""How often the positivity and censoring warnings speak, where they should and where not."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import truncreg as tr
from tests.validation import SEED


def weibull(shape, n, rng, **bounds):
    """The group with z = 0 has survival 0.37 at time 1, and the other a hazard ratio of 2."""

    def time(rng, rows):
        return (rng.exponential(size=len(rows)) / np.exp(0.7 * rows.z)) ** (1 / shape)

    return tr.simulate.sample(n, time, covariates={"z": stats.bernoulli(0.5)}, rng=rng, **bounds)


def one_group(n, rng, latest=12):
    """A tenth have z = 1, and a fifth of them outlive time 12."""

    def time(rng, rows):
        return 3 * (rng.exponential(size=len(rows)) / 0.2**rows.z) ** (1 / 1.5)

    group = {"z": stats.bernoulli(0.1)}
    return tr.simulate.sample(n, time, right=stats.uniform(0, latest), covariates=group, rng=rng)


def thin_tail(n, rng):
    """A log-logistic baseline, which 10% outlive at the last bound, and 1% of those with z = 1."""

    def time(rng, rows):
        return 20 / 3 * np.sqrt(rng.random(len(rows)) ** -(0.5**rows.z) - 1)

    group = {"z": stats.bernoulli(0.5)}
    return tr.simulate.sample(n, time, right=stats.uniform(0, 20), covariates=group, rng=rng)


def capped(rng, rows):
    return np.minimum(rng.uniform(0, 1.3, len(rows)), 1.05)


def after_entry(length, rng, rows):
    return rows.left + length


def sooner_if_exposed(rng, rows):
    return rng.exponential(4 - 3 * rows.z)


ENTRY = stats.uniform(0, 1.2)
POSITIVITY = {
    "sound: Rennert and Xie": tr.simulate.rennert_xie,
    "sound: Mandel et al., Table 1": tr.simulate.mandel_gamma,
    "sound: Mandel et al., Table 2, width 6": tr.simulate.mandel_window,
    "sound: Vakulenko-Lagun et al.": tr.simulate.vakulenko_lagun,
    "one window for all": partial(weibull, 1.5, right=1.05),
    "right bounds up to a cap": partial(weibull, 1.5, right=capped),
    "uniform right bounds": partial(weibull, 1.5, right=stats.uniform(0, 1.05)),
    "the same, with exponential times": partial(weibull, 1, right=stats.uniform(0, 1.1)),
    "windows of one width": partial(
        weibull, 1.5, left=stats.uniform(-0.5, 1), right=partial(after_entry, 0.55)
    ),
}
SUBTLE = {"in one small group": one_group, "in a thin tail": thin_tail}
CENSORING = {
    "sound: Qian et al.'s 4.1, 15% censored": partial(tr.simulate.qian, censoring=0.15),
    "sound: the same, 50% censored": partial(tr.simulate.qian, censoring=0.5),
    "sound: their 4.2, 15% censored": partial(tr.simulate.qian, design="covariate", censoring=0.15),
    "a closing date": partial(weibull, 1.5, left=ENTRY, censoring=1.6),
    "follow-up fixed from entry": partial(
        weibull, 1.5, left=ENTRY, censoring=partial(after_entry, 1)
    ),
    "censoring that depends on z": partial(weibull, 1.5, left=ENTRY, censoring=sooner_if_exposed),
}


def speaks(word, design, n, number):
    data = design(n=n, rng=[SEED, number])
    # Neither check depends on a, so it is not estimated.
    model, options = (tr.CoxEM, {}) if word == "positivity" else (tr.TransformationCox, {"a": 0})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.from_formula(data.attrs["formula"], data, **options).fit(cov_type="none")
    return any(word in str(warning.message) for warning in caught)


def main():
    for word, designs in ("positivity", POSITIVITY | SUBTLE), ("censoring", CENSORING):
        print(f"\n| Warning of {word} | 300 rows | 5,000 | 20,000 |\n| --- | --- | --- | --- |")
        for name, design in designs.items():
            shares = [
                np.mean(Parallel(-1)(delayed(speaks)(word, design, n, k) for k in range(samples)))
                for n, samples in ((300, 500), (5_000, 100), (20_000, 100))
            ]
            print(f"| {name} | {' | '.join(f'{share:.0%}' for share in shares)} |", flush=True)
