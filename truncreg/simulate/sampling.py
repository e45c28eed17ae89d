"""Draw from a population until enough of it has been seen."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from truncreg.errors import DataError, whole_number
from truncreg.inference.bootstrap import Seed

Population = Callable[[np.random.Generator, int], dict[str, np.ndarray]]

_LARGEST_BATCH = 1_000_000
_LEAST_SHARE = 1e-4


def observe(population: Population, n: int, rng: Seed, params: Mapping[str, float]) -> pd.DataFrame:
    """Return the first ``n`` subjects whose time falls in their window.

    A population has ``time`` and covariates, and may have ``left``, ``right`` and ``censoring``.
    """
    generator = np.random.default_rng(rng)
    parts = []
    drawn = 0
    kept = 0
    while kept < whole_number("n", n, 1):
        if drawn >= _LARGEST_BATCH and kept < _LEAST_SHARE * drawn:
            raise DataError(
                f"Only {kept:,} of {drawn:,} subjects fell in their windows. Widen the windows, "
                "or check that the times and the bounds are in the same unit."
            )
        size = min(int(1.2 * (n - kept) * (drawn + 2) / (kept + 1)) + 16, _LARGEST_BATCH)
        columns = population(generator, size)
        if "censoring" in columns:
            censoring = columns.pop("censoring")
            time = columns["time"]
            columns |= {"time": np.minimum(time, censoring), "event": 1 * (time <= censoring)}
        time = columns["time"]
        inside = (columns.get("left", -np.inf) <= time) & (time <= columns.get("right", np.inf))
        seen = np.flatnonzero(inside)[: n - kept]
        kept += len(seen)
        if kept == n:
            size = int(seen[-1]) + 1  # those drawn after the last row were not needed
        drawn += size
        parts.append({name: values[seen] for name, values in columns.items()})
    response = [name for name in ("time", "left", "right", "event") if name in parts[0]]
    names = response + [name for name in parts[0] if name not in response]
    frame = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in names})
    arguments = ", ".join(["time", *(f"{name}={name}" for name in response[1:])])
    terms = " + ".join(names[len(response) :]) or "1"
    frame.attrs = {
        "params": dict(params),
        "truncated": 1 - kept / drawn,
        "formula": f"Surv({arguments}) ~ {terms}",
    }
    return frame
