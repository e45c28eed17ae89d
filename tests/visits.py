"""People who are examined at visits, so that an event is known only to lie between two."""

import numpy as np
import pandas as pd

TRUTH = pd.Series({"z1": 0.7, "z2": -0.5})
RESPONSE = "Surv(time, left=left, right=right, until=until, event=event)"


def survival(times):
    """The truth where both covariates are zero."""
    return np.exp(-((np.asarray(times) / 5) ** 2))


def visits(n, rng, *, bounds="double", schedule="random", exact=0.0, effects=True):
    """Draw n rows. Visits are 0.5 to 2.5 apart, or on a "grid" of whole years.

    A share of the events is timed ``exact``ly. Without a right bound, follow-up ends instead.
    """
    size = 3 * n + 100
    z1 = rng.integers(2, size=size)
    z2 = rng.uniform(-1, 1, size)
    risk = np.exp(effects * (TRUTH.z1 * z1 + TRUTH.z2 * z2))
    onset = 5 * np.sqrt(rng.exponential(size=size) / risk)
    left = rng.uniform(-3, 5, size).clip(0)
    end = left + rng.uniform(5, 16, size)
    gaps = rng.uniform(0.5, 2.5, (size, 33))
    if schedule == "grid":
        left = np.floor(left)
        end = np.ceil(end)
        gaps[:] = 1
    gaps[:, 0] = 0
    seen_at = np.minimum(left[:, None] + gaps.cumsum(axis=1), end[:, None])
    event = onset <= end
    time = np.where(seen_at < onset[:, None], seen_at, 0).max(axis=1)
    until = np.where(seen_at >= onset[:, None], seen_at, np.inf).min(axis=1)
    timed = event & (rng.random(size) < exact)
    data = pd.DataFrame(
        {
            "time": np.where(timed, onset, time),
            "until": np.where(timed, onset, until),
            "left": left,
            "right": end if bounds == "double" else np.inf,
            "event": event,
            "z1": z1,
            "z2": z2,
        }
    )
    return data[(left < onset) & (onset <= data.right)].head(n).reset_index(drop=True)
