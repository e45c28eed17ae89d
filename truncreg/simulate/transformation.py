"""The designs of Qian, Chiou and Betensky, in which entry depends on the event time."""

from functools import partial

import numpy as np
import pandas as pd

from truncreg.errors import one_of
from truncreg.inference.bootstrap import Seed
from truncreg.simulate.sampling import observe

# (design, tau, censoring): (shape, dependence, r), from python -m tests.validation._calibrate_qian
_CALIBRATED: dict[tuple[str, float, float], tuple[float, float, float]] = {
    # The comments give tau, truncation and censoring in a fresh population.
    ("independent", 0.2, 0.0): (0.637, -0.095, 0.0),  # 0.201, 0.298, 0.000
    ("independent", 0.2, 0.15): (0.637, -0.089, 0.442),  # 0.200, 0.352, 0.150
    ("independent", 0.2, 0.3): (0.637, -0.082, 1.051),  # 0.200, 0.416, 0.299
    ("independent", 0.2, 0.5): (0.637, -0.07, 2.335),  # 0.201, 0.512, 0.503
    ("independent", 0.35, 0.0): (0.634, -0.236, 0.0),  # 0.351, 0.297, 0.000
    ("independent", 0.35, 0.15): (0.634, -0.221, 0.534),  # 0.345, 0.381, 0.151
    ("independent", 0.35, 0.3): (0.634, -0.207, 1.28),  # 0.348, 0.471, 0.300
    ("independent", 0.35, 0.5): (0.634, -0.183, 2.895),  # 0.350, 0.600, 0.502
    ("covariate", 0.2, 0.0): (3.416, -0.607, 0.0),  # 0.197, 0.473, 0.000
    ("covariate", 0.2, 0.15): (3.416, -0.547, 1.377),  # 0.190, 0.760, 0.144
    ("covariate", 0.35, 0.0): (1.27, -0.551, 0.0),  # 0.351, 0.416, 0.000
    ("covariate", 0.35, 0.15): (1.27, -0.503, 0.583),  # 0.355, 0.727, 0.147
    ("copula", 0.2, 0.0): (0.2, 0.743, 0.0),  # 0.201, 0.407, 0.000
    ("copula", 0.2, 0.15): (0.898, 3.932, 1.404),  # 0.202, 0.600, 0.151
    ("copula", 0.35, 0.0): (0.2, 2.59, 0.0),  # 0.355, 0.403, 0.000
    ("copula", 0.35, 0.15): (0.857, 8.062, 1.043),  # 0.349, 0.600, 0.152
}


def _population(
    design: str,
    shape: float,
    dependence: float,
    r: float,
    generator: np.random.Generator,
    size: int,
) -> dict[str, np.ndarray]:
    """Draw subjects. ``dependence`` is a, or Clayton's theta; an ``r`` of 0 means no censoring."""
    z = generator.normal(size=size)
    first, second, third = generator.exponential(size=(3, size))
    risk = np.exp(z)
    if design == "copula":
        # Invert the copula given the time's survival probability, exp(-first), in logarithms.
        odds = np.log(np.expm1(second * dependence / (1 + dependence))) + dependence * first
        hazard = np.logaddexp(0, odds) / dependence
        time = 0.75 * np.sqrt(first / risk)
        left = (hazard / risk) ** (1 / shape)
    else:
        if design == "independent":
            time = 0.5 * np.sqrt(first / risk)
            latent = generator.gamma(shape, 1 / 2, size)
        else:
            time = (first / risk) ** (1 / 5)
            latent = (second / risk) ** (1 / shape)
        left = (1 + dependence) * latent - dependence * time
    columns = {"time": time, "left": left, "z": z}
    if r and design == "independent":
        columns["censoring"] = third / r
    elif r:
        columns["censoring"] = third ** (1 / r)
    return columns


def qian(
    n: int = 500,
    *,
    design: str = "independent",
    tau: float = 0.35,
    censoring: float = 0.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Draw left-truncated times whose entry depends on them (Qian, Chiou and Betensky).

    The time X is Weibull, with log hazard ratio 1 for a standard normal ``z``. The other
    parameters are not the authors' own: they are calibrated to the paper's tau, truncation and
    censoring. Tau is Martin and Betensky's, on the rows seen.

    Parameters
    ----------
    n : int
        The number of rows seen.
    design : {"independent", "covariate", "copula"}
        Sections 4.1, 4.2 and 4.3. In the first two, entry is (1 + a) T' - a X, with a latent
        time T' that is independent of X, or that shares its hazard ratio for ``z``. In the third
        no such transformation holds: X and entry share that hazard ratio, and given ``z`` a
        Clayton copula joins their survival functions.
    tau : {0.35, 0.2}
    censoring : {0, 0.15, 0.3, 0.5}
        The share of the rows seen that are censored. Only "independent" has the last two.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        ``time``, ``left``, ``event`` if there is censoring, and ``z``. Except under "copula",
        ``attrs["a"]`` is the true a.

    Notes
    -----
    Tau and censoring are within about 0.01 of their targets. So is the share truncated under
    "copula": 40%, or 60% with censoring.

    In the other designs the paper's truncation is read as the share who enter after their event.
    ``attrs["truncated"]`` also counts those censored before entry, and is then 35% to 76%. The
    30% under "independent" is met. The 50% under "covariate" could not be met along with tau:
    it is 47% at tau 0.2, and 42% at 0.35.

    The bias of a Cox fit that ignores the dependence is not calibrated, and differs from the
    paper's. Under "independent" at tau 0.35 with no censoring it is -0.15, against -0.28.
    """
    one_of("design", design, ("independent", "covariate", "copula"))
    if (design, tau, censoring) not in _CALIBRATED:
        cells = ", ".join(str(key[1:]) for key in _CALIBRATED if key[0] == design)
        raise ValueError(
            f"Under design={design!r}, (tau, censoring) must be one of {cells}, "
            f"not {(tau, censoring)}."
        )
    shape, dependence, r = _CALIBRATED[design, tau, censoring]
    frame = observe(partial(_population, design, shape, dependence, r), n, rng, {"z": 1.0})
    if design != "copula":
        frame.attrs["a"] = dependence
    return frame
