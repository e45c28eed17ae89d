"""The NPMLE and the weighted estimators, straight from their definitions."""

import numpy as np
from scipy import optimize

from tests import dense


def npmle(data, w):
    """Self-consistency. Returns each row's mass f and its selection probability W."""
    inside, same, f = dense.inside(data), dense.same_stratum(data), w.copy()
    for _ in range(20_000):
        windows = w / (inside @ f)
        selection = windows @ inside / (same @ windows)
        previous, f = f, w / selection
        f /= same @ f
        if np.abs(f - previous).max() < 1e-15:
            return f, selection
    raise AssertionError("the dense iteration did not settle")


def nelson_aalen(data, w, closed=True, split_ties=False):
    time, right, same = data.time.values, data.right.values, dense.same_stratum(data)
    entered = time[:, None] <= right if closed else time[:, None] < right
    at_risk = w @ (entered & (right <= right[:, None]) & same)
    if split_ties:  # tied bounds leave one at a time, each with their mean weight
        tied = (right == right[:, None]) & same
        w = tied @ w / tied.sum(axis=1)
        at_risk = at_risk - w * np.tril(tied, -1).sum(axis=1)
    return np.exp(-((~entered & same) @ (w / at_risk)))


def weighted_score(data, exog, params, w, inverse, stabilized, ties, tail_mass=0.0):
    relative, same = np.exp(exog @ params + data.o.values), dense.same_stratum(data)
    beyond = tail_mass**relative
    at_risk = dense.faced(data, ties, entry=False) + (beyond / (1 - beyond))[:, None] * same
    load = (w * inverse * relative)[:, None] * at_risk
    means = load.T @ exog / load.sum(axis=0)[:, None]
    own = w if stabilized else w * inverse
    tied = (data.time.values == data.time.values[:, None]) & same
    return own @ exog - (tied @ own / tied.sum(axis=1)) @ means


def root(function, start):
    found = optimize.root(function, start, tol=1e-13)
    assert np.abs(found.fun).max() < 1e-9
    return found.x


def web_appendix_b(data, exog, params, selection):
    time, right, n = data.time.values, data.right.values, len(data)
    later = time[:, None] >= time  # [k, j]
    load = np.exp(exog @ params) / selection
    s0 = load @ later / n
    mean = later.T @ (load[:, None] * exog) / n / s0[:, None]
    second = np.einsum("kj,k,ka,kb->jab", later, load, exog, exog) / n / s0[:, None, None]
    gamma = (second - mean[:, :, None] * mean[:, None]).mean(axis=0)

    def q(t):
        return ((time <= t[:, None]) & (t[:, None] <= right)).mean(axis=1)

    scores = []
    for i in range(n):
        t = time[:, None]
        bracket = ((right[i] <= time) & (time <= t)) / q(time) ** 2
        bracket -= ((right[i] <= right) & (right <= t)) / q(right) ** 2
        bracket -= ((time[i] <= right) & (right <= right[i]) & (right <= t)) / q(right) ** 2
        xi = (right[i] <= time) / q(time) + bracket.mean(axis=1)
        a = ((later * (xi - xi[:, None]) / s0).sum(axis=1) * load) @ exog / n**2
        change = (np.arange(n) == i) - load[i] * later[i] / (n * s0)
        scores.append(change @ (exog[i] - mean) + a)
    bread = np.linalg.inv(gamma)
    return bread @ (np.transpose(scores) @ scores / n) @ bread / n
