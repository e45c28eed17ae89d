"""The likelihood of events in intervals, with a step in every stretch between two ends."""

import numpy as np
from scipy import optimize


class DenseIntervals:
    """Rows with an event in (a, b], or at a = b, and the closed window [left, right].

    Each end, and each stretch between two, has a step. Those from the first b past the last a on
    are infinite.
    """

    def __init__(self, a, b, left, right, exog, weights=1.0):
        b = np.minimum(b, right)
        ends = np.unique(np.concatenate([a, b, left, right]))
        ends = ends[np.isfinite(ends)]
        self.places = np.sort(np.concatenate([ends, (ends[1:] + ends[:-1]) / 2, ends[-1:] + 1]))
        t = self.places[None]
        a, b, left, right = (np.asarray(x)[:, None] for x in (a, b, left, right))
        self.window = (left <= t) & (t <= right)
        self.interval = self.window & np.where(a == b, t == a, (a < t) & (t <= b))
        self.survived = self.window & (self.interval.cumsum(axis=1) == 0)
        last_start = self.interval.argmax(axis=1).max()
        closes = len(self.places) - 1 - self.interval[:, ::-1].argmax(axis=1)
        self.size = closes[closes >= last_start].min()
        self.exog = exog
        self.weights = weights * np.ones(len(a))

    def loglik(self, theta):
        """Return it with its gradient, in the coefficients and then the finite steps."""
        params, steps = np.split(theta, [self.exog.shape[1]])
        e = np.exp(self.exog @ params)
        by_row = -e * (self.survived[:, : self.size] @ steps)
        slopes = -e[:, None] * self.survived[:, : self.size]
        for sign, marks in (1, self.interval), (-1, self.window):
            finite = ~marks[:, self.size]
            held = marks[finite, : self.size]
            x = np.maximum(e[finite] * (held @ steps), 1e-12)
            by_row[finite] += sign * np.log(-np.expm1(-x))
            slopes[finite] += sign * (e[finite] * np.exp(-x) / -np.expm1(-x))[:, None] * held
        score = self.exog.T @ (self.weights * (slopes @ steps))
        return self.weights @ by_row, np.append(score, self.weights @ slopes)

    def maximum(self):
        """Return the coefficients and the log-likelihood, by a general optimiser."""
        p = self.exog.shape[1]

        def loss(roots):
            value, score = self.loglik(np.append(roots[:p], roots[p:] ** 2))
            return -value, -score * np.append(np.ones(p), 2 * roots[p:])

        start = np.append(np.zeros(p), np.full(self.size, self.size**-0.5))
        options = {"maxiter": 20_000, "ftol": 1e-15, "gtol": 1e-8}
        found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
        return found.x[:p], -found.fun
