"""Cox likelihoods on a table of rows by cells, written straight from their definitions."""

import numpy as np
from scipy import optimize

from tests.samples import derivative


class Cells:
    """`exog(t)` gives the (n, p) covariates at a time. Both ends of a window are closed."""

    def __init__(self, data, exog, ties="grouped"):
        self.times, self.ties = np.unique(data.time[data.event == 1]), ties
        self.exog = np.array([exog(t) for t in self.times]).transpose(1, 0, 2)
        time, left, right = (data[name].to_numpy()[:, None] for name in ("time", "left", "right"))
        self.own = (self.times == time) & (data.event.to_numpy()[:, None] == 1)
        self.faced = (left <= self.times) & (self.times <= time)
        self.window = (left <= self.times) & (self.times <= right)
        self.bounded = right[:, 0] < self.times[-1]
        self.free = np.ones(len(self.times), bool)
        if ties == "grouped":
            self.faced &= ~self.own
            self.free = self.faced.any(axis=0)

    def terms(self, theta):
        p = self.exog.shape[2]
        hazard = np.exp(self.exog[:, self.free] @ theta[:p] + theta[p:])
        own, faced, window = (x[:, self.free] for x in (self.own, self.faced, self.window))
        event = np.log(1 - np.exp(-hazard)) if self.ties == "grouped" else np.log(hazard)
        seen = 1 - np.exp(-(hazard * window).sum(axis=1)[self.bounded])
        terms = (own * event - faced * hazard).sum(axis=1)
        terms[self.bounded] -= np.log(seen)
        return terms

    def fit(self, weights=1.0):
        """Return the maximum, the inverse information, and the rows' scores."""

        def scores(theta):
            steps = 1e-30j * np.eye(len(theta))
            return np.array([self.terms(theta + step).imag / 1e-30 for step in steps]) * weights

        def score(theta):
            return scores(theta).sum(axis=1)

        start = np.append(np.zeros(self.exog.shape[2]), np.full(self.free.sum(), -2.0))
        near = optimize.minimize(
            lambda t: -(self.terms(t) * weights).sum(), start, jac=lambda t: -score(t)
        ).x
        best = near - np.linalg.solve(derivative(score, near), score(near))
        return best, np.linalg.inv(-derivative(score, best)), scores(best)


def jackknife(statistic, data):
    """Return each row's influence: the derivative in the log of its sampling weight `s`."""
    return derivative(
        lambda logs: statistic(data.assign(s=data.s * np.exp(logs))), np.zeros(len(data))
    )
