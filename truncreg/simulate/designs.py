"""The simulation designs of the papers whose methods this package implements.

Each returns a frame whose ``attrs`` hold the true ``params``, the share of the population that
was ``truncated``, and the ``formula`` of the true model.
"""

from typing import Any

import numpy as np
import pandas as pd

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
    rng: Any = None,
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
    if left_scale is None and left_effect not in _QUARTER_LEFT:
        raise ValueError("left_scale is needed unless left_effect is -1, 0 or 1.")
    scale = _QUARTER_LEFT[left_effect] if left_scale is None else left_scale

    def population(generator: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        z1, z2, x, y = generator.uniform(0, 5, (4, size))
        predictors = np.array([z1 + z2, left_effect * z1 + x, right_effect * z1 + y])
        time, left, right = (generator.exponential(1000, (3, size)) / np.exp(predictors)) ** 0.2
        return {
            "time": time,
            "left": scale * left,
            "right": right_scale * right,
            "z1": z1,
            "z2": z2,
        }

    return observe(population, n, rng, {"z1": 1.0, "z2": 1.0})
