"""The simulation designs of the papers whose methods this package implements.

Each returns a frame whose ``attrs`` hold the true ``params``, the share of the population that
was ``truncated``, and the ``formula`` of the true model.
"""

from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import one_of
from truncreg.inference.bootstrap import Seed
from truncreg.simulate.sampling import observe

# Factors on L that truncate a quarter of the population, by the effect of z1 on L.
_QUARTER_LEFT = {-1.0: 0.209, 0.0: 0.398, 1.0: 0.690}


def rennert_xie(
    n: int = 250,
    *,
    left_effect: float = 1.0,
    right_effect: float = 1.0,
    left_scale: float | None = None,
    right_scale: float = 1.449,
    rng: Seed = None,
) -> pd.DataFrame:
    """Draw doubly truncated times whose bounds depend on a covariate (Rennert and Xie).

    The time and both bounds are Weibull with shape 5. The time has log hazard ratio 1 for each
    of two covariates, uniform on (0, 5). The defaults truncate a quarter on each side.

    Parameters
    ----------
    n : int
        The number of rows seen.
    left_effect, right_effect : float
        The log hazard ratio of ``z1`` for each bound.
    left_scale, right_scale : float
        Factors on the bounds. ``left_scale`` is needed unless ``left_effect`` is -1, 0 or 1.
        An infinite ``right_scale`` gives left truncation alone.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        ``time``, ``left``, ``right``, ``z1`` and ``z2``.
    """
    if left_scale is None:
        if left_effect not in _QUARTER_LEFT:
            raise ValueError("left_scale is needed unless left_effect is -1, 0 or 1.")
        left_scale = _QUARTER_LEFT[left_effect]

    def population(generator: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        z1, z2, x, y = generator.uniform(0, 5, (4, size))
        predictors = np.array([z1 + z2, left_effect * z1 + x, right_effect * z1 + y])
        time, left, right = (generator.exponential(1000, (3, size)) / np.exp(predictors)) ** 0.2
        return {
            "time": time,
            "left": left_scale * left,
            "right": right_scale * right,
            "z1": z1,
            "z2": z2,
        }

    return observe(population, n, rng, {"z1": 1.0, "z2": 1.0})


def mandel_gamma(n: int = 510, *, covariate: str = "continuous", rng: Seed = None) -> pd.DataFrame:
    """Draw times with independent gamma bounds (Mandel et al., 2018, Table 1).

    The hazard is 2t exp(z). The left bound has shape 1 and rate 2, and the right bound shape 2
    and rate 1. About half the population is seen.

    Parameters
    ----------
    n : int
        The number of rows seen.
    covariate : {"continuous", "binary"}
        Standard normal, or 1 with probability 0.38.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        ``time``, ``left``, ``right`` and ``z``.
    """
    binary = one_of("covariate", covariate, ("continuous", "binary")) == "binary"

    def population(generator: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        z = 1.0 * (generator.random(size) < 0.38) if binary else generator.normal(size=size)
        return {
            "time": np.sqrt(generator.exponential(np.exp(-z))),
            "left": generator.gamma(1, 1 / 2, size),
            "right": generator.gamma(2, 1, size),
            "z": z,
        }

    return observe(population, n, rng, {"z": 1.0})


def mandel_window(n: int = 400, *, width: float = 6.0, rng: Seed = None) -> pd.DataFrame:
    """Draw times seen through independent windows of one width (Mandel et al., 2018, Table 2).

    The hazard is exp(t - 2 z1 - 3 z2), with z1 a fair coin and z2 uniform on 1 to 4. The left
    bound is exponential with mean 4.

    Parameters
    ----------
    n : int
        The number of rows seen.
    width : float
        The paper's d0: 6, 9 or 12.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        ``time``, ``left``, ``right``, ``z1`` and ``z2``.
    """

    def population(generator: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        z1 = generator.integers(2, size=size)
        z2 = generator.integers(1, 5, size)
        time = np.log1p(generator.exponential(np.exp(2 * z1 + 3 * z2)))
        left = generator.exponential(4, size)
        return {"time": time, "left": left, "right": left + width, "z1": z1, "z2": z2}

    return observe(population, n, rng, {"z1": -2.0, "z2": -3.0})


def vakulenko_lagun(n: int = 300, *, rng: Seed = None) -> pd.DataFrame:
    """Draw right-truncated times under positivity (Vakulenko-Lagun et al., Web Table 1).

    The hazard is 2t exp(z1), with z1 standard normal. z2 is binary, agrees with the sign of z1
    two times in three, and has no effect. The bound is gamma with shape 1.4, and truncates 40%.

    Parameters
    ----------
    n : int
        The number of rows seen.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        ``time``, ``right``, ``z1`` and ``z2``.
    """

    def population(generator: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        z1 = generator.normal(size=size)
        z2 = 1 * ((z1 > 0) == (generator.random(size) < 2 / 3))
        time = np.sqrt(generator.exponential(np.exp(-z1)))
        return {"time": time, "right": generator.gamma(1.4, 1, size), "z1": z1, "z2": z2}

    return observe(population, n, rng, {"z1": 1.0, "z2": 0.0})


def huang_qin(
    n: int = 200,
    *,
    baseline: str = "constant",
    entry: Any = "uniform",
    follow_up: float = np.inf,
    rng: Seed = None,
) -> pd.DataFrame:
    """Draw a prevalent cohort with additive hazards (Huang and Qin, 2013, Tables 1 and 2).

    The hazard is the baseline plus z, which is uniform on (0, 1). The defaults are scenario I.

    Parameters
    ----------
    n : int
        The number of rows seen.
    baseline : {"constant", "increasing"}
        1, or 0.5 sqrt(t).
    entry : {"uniform", "exponential"} or a frozen scipy distribution
        Uniform on (0, 100), exponential with mean 10, or your own.
    follow_up : float
        Censoring comes after entry, at a time that is uniform up to this.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        ``time``, ``left``, ``z``, and ``event`` if there is censoring.
    """
    constant = one_of("baseline", baseline, ("constant", "increasing")) == "constant"
    if isinstance(entry, str):
        one_of("entry", entry, ("uniform", "exponential"))

    def population(generator: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        z = generator.random(size)
        # Additive hazards are competing risks: the baseline's, and the covariate's.
        baseline_time, unit_time = generator.exponential(size=(2, size))
        if not constant:
            baseline_time = (3 * baseline_time) ** (2 / 3)
        time = np.minimum(baseline_time, unit_time / z)
        if not isinstance(entry, str):
            left = 1.0 * entry.rvs(size=size, random_state=generator)
        elif entry == "uniform":
            left = generator.uniform(0, 100, size)
        else:
            left = generator.exponential(10, size)
        columns = {"time": time, "left": left, "z": z}
        if follow_up < np.inf:
            columns["censoring"] = left + generator.uniform(0, follow_up, size)
        return columns

    return observe(population, n, rng, {"z": 1.0})
