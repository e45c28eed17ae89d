"""The Cox estimators written straight from their definitions, with n x n arrays."""

import numpy as np
from scipy import optimize


def same_stratum(data):
    stratum = data["stratum"].to_numpy() if "stratum" in data else np.zeros(len(data))
    return stratum[:, None] == stratum


def inside(data):
    """[i, j]: row j's time lies in row i's closed window."""
    time, left, right = (data[name].to_numpy() for name in ("time", "left", "right"))
    return (left[:, None] <= time) & (time <= right[:, None]) & same_stratum(data)


def faced(data, ties, entry=True):
    """[i, j]: how much of event j's hazard jump row i is at risk for."""
    time, event = data.time.to_numpy(), data.event.to_numpy() == 1
    share = 1.0 * (time <= time[:, None]) * (inside(data) if entry else same_stratum(data))
    if ties == "efron":
        tied = (time == time[:, None]) & event & event[:, None] & same_stratum(data)
        place = np.tril(tied, -1).sum(axis=1) / np.maximum(tied.sum(axis=1), 1)
        share -= tied * place
    return share * event


def partial_loglik(data, predictor, ties, weights=None, entry=True):
    time, event = data.time.to_numpy(), data.event.to_numpy() == 1
    weights = np.ones(len(data)) if weights is None else weights
    risk = ((weights * np.exp(predictor)) @ faced(data, ties, entry))[event]
    tied = ((time == time[:, None]) & same_stratum(data))[event][:, event]
    mean_weight = tied @ weights[event] / tied.sum(axis=1)
    return weights[event] @ predictor[event] - mean_weight @ np.log(risk)


def conditional_terms(data, predictor, log_jumps, ties, tail):
    """Each row's term of Rennert and Xie's (2), with one jump per row."""
    jumps, relative = np.exp(log_jumps), np.exp(predictor)
    bounded = np.isfinite(data.right.to_numpy())
    if tail == "zero":
        last = np.where(same_stratum(data), data.time.to_numpy(), -np.inf).max(axis=1)
        bounded &= data.right.to_numpy() < last
    seen = np.where(bounded, -np.expm1(-relative * (inside(data) @ jumps)), 1.0)
    return log_jumps + predictor - relative * (faced(data, ties) @ jumps) - np.log(seen)


def gradient(function, at):
    """Complex-step derivatives, exact to rounding."""
    return np.array([function(at + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(at))])


def maximise(function, start):
    rough = optimize.minimize(lambda x: -function(x), start, jac=lambda x: -gradient(function, x))
    exact = optimize.root(lambda x: gradient(function, x), rough.x, tol=1e-12)
    assert np.abs(exact.fun).max() < 1e-8
    return exact.x


def published_em(data, exog):
    """Rennert and Xie's section 2.1, without acceleration."""
    times = np.unique(data.time)
    time, left, right = (data[name].to_numpy()[:, None] for name in ("time", "left", "right"))
    params, jumps = np.zeros(exog.shape[1]), np.full(len(times), 1 / len(times))
    for _ in range(5000):
        e = np.exp(exog @ params)[:, None]
        density = jumps * e * np.exp(-jumps.cumsum() * e)
        alpha = np.exp(-e[:, 0] * ((times < left) @ jumps))
        alpha -= np.exp(-e[:, 0] * ((times <= right) @ jumps))
        w = (times == time) + ((times < left) | (times > right)) * density / alpha[:, None]
        at_risk = w[:, ::-1].cumsum(axis=1)[:, ::-1]

        def equation_4(b, w=w, at_risk=at_risk):
            load = at_risk * np.exp(exog @ b)[:, None]
            return w.sum(axis=1) @ exog - (w.sum(axis=0) / load.sum(axis=0)) @ load.T @ exog

        before = np.append(params, jumps)
        params = optimize.root(equation_4, params, tol=1e-13).x
        jumps = w.sum(axis=0) / (np.exp(exog @ params) @ at_risk)
        if np.abs(np.append(params, jumps) - before).max() < 1e-11:
            return params
    raise AssertionError("the dense iteration did not settle")
