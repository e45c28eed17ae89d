"""Fine and Gray's estimator with a weight for every row and time, and data that follow it."""

import numpy as np
import pandas as pd
from scipy import optimize

EFFECTS = np.array([0.5, -0.3])
SHARE = 0.5  # of the first cause, at zero covariates
END = 2.0  # of all events


def true_risk(time, predictor):
    return 1 - (1 - SHARE * np.minimum(time / END, 1)) ** np.exp(predictor)


def competing(seed, n, bounds="left", late=False, grid=None):
    """Draw a sample. If ``late``, the rows with b = 1 tend to enter later."""
    rng = np.random.default_rng(seed)
    size = 8 * n
    b = rng.integers(2, size=size)
    x = rng.normal(size=size)
    relative = np.exp(EFFECTS @ [b, x])
    first = END * (1 - rng.uniform(size=size) ** (1 / relative)) / SHARE
    time = np.where(first < END, first, END * rng.uniform(size=size) ** 1.5)
    left = rng.uniform(-0.4, 1.2, size)
    right = np.full(size, np.inf)
    censoring = np.maximum(left, 0) + rng.exponential(3, size)
    if bounds != "left":
        left = rng.uniform(-1.2, 1.6, size)
        right = left + 1.6
        censoring = np.full(size, np.inf)
    if bounds == "right":
        left = np.full(size, -np.inf)
    if late:
        left = np.where(b == 1, left, left - rng.uniform(0, 1.5, size))
    data = pd.DataFrame({"time": np.minimum(time, censoring), "left": left, "right": right})
    if grid:
        data = np.ceil(data / grid) * grid
    data = data.assign(event=time <= censoring, cause=np.where(first < END, "a", "b"), b=b, x=x)
    return data[data.time.between(data.left, data.right)].head(n).reset_index(drop=True)


def _selection(data, weights, times):
    """Return W at some times, from the rows of one group and stratum."""
    time, left, right = data[["time", "left", "right"]].to_numpy().T
    if np.isfinite(right).any():
        covers = (left[:, None] <= time) & (time <= right[:, None])
        mass = weights
        for _ in range(400):
            mass = weights / ((weights / (covers @ mass)) @ covers)
        seen = (left[:, None] <= times) & (times <= right[:, None])
        return (weights / (covers @ mass)) @ seen
    at_risk = weights @ ((left[:, None] <= times) & (times <= time[:, None]))
    events = (weights * data.event.to_numpy()) @ (time[:, None] == times)
    surviving = 1 - events / np.maximum(at_risk, 1e-300)
    return at_risk / np.append(1, np.where(surviving > 1e-12, surviving, 1).cumprod()[:-1])


def fine_gray(data, weights, by=None):
    """Return Breslow's coefficients of b and x, the event times and the baseline's jumps."""
    time = data.time.to_numpy()
    event = data.event.to_numpy()
    times = np.unique(time[event])
    curves = np.empty((len(data), len(times)))
    group = np.zeros(len(data)) if by is None else data[by].to_numpy()
    for level in np.unique(group):
        members = group == level
        curves[members] = _selection(data[members], weights[members], times)
    own = curves[np.arange(len(data)), times.searchsorted(time).clip(max=len(times) - 1)]
    carried = curves / np.where(event, own, 1)[:, None]
    modelled = event & (data.cause == "a").to_numpy()
    reached = times <= time[:, None]
    counts = carried * ((event & ~modelled)[:, None] & ~reached)
    if np.isfinite(data.right).any():
        counts += carried * reached
    else:
        counts += reached & (data.left.to_numpy()[:, None] <= times)
    exog = data[["b", "x"]].to_numpy(float)
    mass = (weights * modelled) @ (time[:, None] == times)

    def jumps(params):
        return mass / np.maximum((weights * np.exp(exog @ params)) @ counts, 1e-300)

    def score(params):
        return (weights * (modelled - np.exp(exog @ params) * (counts @ jumps(params)))) @ exog

    params = optimize.root(score, np.zeros(2), tol=1e-13).x
    return params, times, jumps(params)
