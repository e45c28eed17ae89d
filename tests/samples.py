"""Small data sets with every complication, and numerical derivatives."""

import numpy as np
import pandas as pd


def truncated(seed, n=60, kind="double", grid=None):
    """Windows that depend on nothing; `grid` rounds the times to make ties."""
    rng = np.random.default_rng(seed)
    size = 20 * n
    x, b = rng.normal(size=size), rng.integers(2, size=size)
    time = rng.weibull(2, size) * np.exp(-(0.6 * x - 0.5 * b) / 2)
    left = rng.uniform(-1.0, 1.2, size)
    data = pd.DataFrame({"time": time, "left": left, "right": left + rng.uniform(1.2, 3.5, size)})
    data["event"] = 1
    if kind == "left":
        censoring = rng.exponential(3, size)
        data = data.assign(time=np.minimum(time, censoring), event=1 * (time <= censoring))
        data["right"] = np.inf
    if kind == "right":
        data = data.assign(left=-np.inf, right=rng.exponential(1.5, size))
    if grid:
        data[["time", "left", "right"]] = np.ceil(data[["time", "left", "right"]] / grid) * grid
    data = data.assign(x=x, b=b).query("left <= time <= right").head(n).reset_index(drop=True)
    row = np.arange(n)
    return data.assign(g=row % 2, id=row // 3, o=rng.normal(0, 0.3, n), w=rng.integers(1, 4, n))


def repeated(data):
    return data.loc[data.index.repeat(data.w)].reset_index(drop=True)


def derivative(function, at, step=1e-5):
    """Central differences, with one row per entry of `at`."""
    shifts = step * np.eye(len(at))
    return np.array([(function(at + s) - function(at - s)) / (2 * step) for s in shifts])
