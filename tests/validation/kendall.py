"""The size of the Kendall tests, and the size and power of the test against covariates."""

from functools import partial

import numpy as np
from scipy import special

import truncreg as tr
from tests.validation import SEED
from truncreg.estimators.kendall.tau import covariate_test, quasi_independence_test
from truncreg.estimators.sample import Sample
from truncreg.simulate.sampling import observe

N, N_SAMPLES = 200, 2000


def independent(*parts):
    """Mandel et al.'s gamma bounds, which are independent of the time and the covariate."""

    def population(generator, size):
        z = generator.normal(size=size)
        columns = {
            "left": generator.gamma(1, 1 / 2, size),
            "right": generator.gamma(2, 1, size),
            "censoring": generator.exponential(2, size),
        }
        time = np.sqrt(generator.exponential(np.exp(-z)))
        return {"time": time, "z": z} | {name: columns[name] for name in parts}

    return partial(observe, population, params={"z": 1.0})


def as_sample(data, strata):
    """Sort the columns directly, since reading a formula would take most of the time."""
    defaults = {"time": 0.0, "left": -np.inf, "right": np.inf, "event": 1}
    time, left, right, event = (np.full(N, data.get(k, v)) for k, v in defaults.items())
    exog, stratum = data[list(data.attrs["params"])].to_numpy().T, np.arange(N) % strata
    return Sample.sort(time, left, right, event == 1, exog, np.ones(N), stratum, np.zeros(N))


def kendall(sample, ipw=False):
    found = quasi_independence_test(sample, ipw)
    return found.statistic, found.df


def rejections(title, design, tests, strata=1):
    rng = np.random.default_rng(SEED)
    samples = [as_sample(design(N, rng=rng), strata) for _ in range(N_SAMPLES)]
    for name, test in tests.items():
        statistic, df = np.transpose([test(sample) for sample in samples])
        print(f"{title:36}{name:18}{np.mean(special.chdtrc(df, statistic) < 0.05):.4f}", flush=True)


def main():
    print(f"Share rejected at level 0.05, n = {N}, {N_SAMPLES:,} samples")
    plain = {"martin-betensky": kendall}
    uncensored = plain | {"covariates": covariate_test}
    censored = plain | {"ipw": partial(kendall, ipw=True)}
    rejections("Size: left", independent("left"), uncensored)
    rejections("Size: right", independent("right"), uncensored)
    rejections("Size: double", independent("left", "right"), uncensored)
    rejections("Size: left, censored", independent("left", "censoring"), censored)
    rejections("Size: left, 40 strata", independent("left"), plain, strata=40)
    rejections("Power: Qian et al., tau 0.2", partial(tr.simulate.qian, tau=0.2), plain)
    rejections("Power: Rennert and Xie", tr.simulate.rennert_xie, {"covariates": covariate_test})
