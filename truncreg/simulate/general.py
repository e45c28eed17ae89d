"""Truncated samples from a design of your own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import DataError
from truncreg.inference.bootstrap import Seed
from truncreg.simulate.sampling import observe

_RESERVED = ("time", "left", "right", "censoring", "event")


def _draw(name: str, source: Any, rng: np.random.Generator, earlier: pd.DataFrame) -> np.ndarray:
    size = len(earlier)
    if hasattr(source, "rvs"):
        values = source.rvs(size=size, random_state=rng)
    elif callable(source):
        values = source(rng, earlier)
    elif np.ndim(source) == 0:
        values = np.full(size, source)
    else:
        raise DataError(f"{name} must be a number, a frozen scipy distribution or a function.")
    if np.shape(values) != (size,) or pd.isna(values).any():
        raise DataError(f"{name} must give one value, not missing, for each row that it is passed.")
    return np.asarray(values)


def sample(
    n: int,
    time: Any,
    left: Any = None,
    right: Any = None,
    censoring: Any = None,
    *,
    covariates: Mapping[str, Any] | None = None,
    params: Mapping[str, float] | None = None,
    rng: Seed = None,
) -> pd.DataFrame:
    """Draw subjects until ``n`` of them have a time inside their window.

    Each variable is a number, a frozen scipy distribution, or a function ``f(rng, rows)`` that
    returns one value per row. ``rows`` is a frame of what has been drawn so far, in the order:
    covariates, ``time``, ``left``, ``right``, ``censoring``.

    Parameters
    ----------
    n : int
        The number of rows seen.
    time : variable
        The event time.
    left, right : variable, optional
        The bounds.
    censoring : variable, optional
        The censoring time, from the same origin. One who is censored before entry is not seen.
    covariates : mapping of str to variable, optional
    params : mapping of str to float, optional
        The true coefficients by name, for :func:`study`.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        Its ``attrs`` hold ``params``, the share ``truncated``, and a ``formula``.

    Raises
    ------
    DataError
        If fewer than one subject in 10,000 is seen.
    """
    if censoring is not None and right is not None:
        raise DataError("No model takes censoring together with a right bound. Give one of them.")
    if covariates is None:
        covariates = {}
    if params is None:
        params = {}
    if clashes := set(covariates) & set(_RESERVED):
        raise DataError(f"A covariate cannot be named {clashes.pop()!r}.")
    optional = {"left": left, "right": right, "censoring": censoring}
    sources = {**covariates, "time": time}
    sources |= {name: source for name, source in optional.items() if source is not None}

    def population(generator: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        rows = pd.DataFrame(index=pd.RangeIndex(size))
        for name, source in sources.items():
            rows[name] = _draw(name, source, generator, rows)
        return {name: rows[name].to_numpy() for name in sources}

    return observe(population, n, rng, params)
