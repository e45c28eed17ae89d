"""A coefficient as a smooth function of time, with its standard error.

The term's coefficients become beta + gamma B(t), for a natural cubic spline B. One Newton step
from the fit, where gamma is 0, solves J (change in beta, gamma) = (0, score for gamma). That is
Grambsch and Therneau's (1994) smooth of the scaled Schoenfeld residuals, but with the estimator's
own J: the risk sets may change in spread, and the windows and weights take their toll.
"""

import itertools
from contextlib import suppress

import numpy as np
from scipy.interpolate import CubicSpline

from truncreg.errors import DataError, EstimationError
from truncreg.estimators.capabilities import HasResiduals
from truncreg.inference.parallel import one_thread
from truncreg.inference.sandwich import Units, inverse

_KNOTS = 4  # the degrees of freedom of R's plot.cox.zph


def _step(
    fit: HasResiduals, basis: np.ndarray, term: np.ndarray, units: Units | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the change in beta, then each basis function's gamma, and their covariance."""
    effects = [fit.time_varying_score(g, units is not None) for g in basis]
    block = np.ix_(term, term)
    own = {(j, j): effect.information[block] for j, effect in enumerate(effects)}
    for j, k in itertools.combinations(range(len(basis)), 2):
        # The information is quadratic in g, so that of a sum gives the mixed part.
        both = fit.time_varying_score(basis[j] + basis[k], False).information[block]
        own[j, k] = own[k, j] = (both - own[j, j] - own[k, k]) / 2
    cross = np.vstack([effect.cross[term] for effect in effects])
    inner = np.block([[own[j, k] for k in range(len(basis))] for j in range(len(basis))])
    bread = inverse(np.block([[fit.information(), cross.T], [cross, inner]]))
    step = bread[:, cross.shape[1] :] @ np.concatenate([effect.score[term] for effect in effects])
    if units is None:
        return step, bread
    scores = np.vstack([fit.scores(), *(t.scores[term] for t in effects if t.scores is not None)])
    return step, bread @ units.meat(scores) @ bread.T


def drift(
    fit: HasResiduals,
    g: np.ndarray,
    mass: np.ndarray,
    term: np.ndarray,
    column: int,
    grid: np.ndarray,
    units: Units | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a coefficient's distance from its fitted constant on a grid of g, and the error.

    ``g`` and the ``mass`` of events that bear on the coefficient are by time. All the ``term``'s
    columns vary, if they can. With ``units``, the error is robust.
    """
    order = np.flatnonzero(mass)[np.argsort(g[mass > 0])]
    values = g[order]
    totals = mass[order].cumsum()
    # Few distinct times, or a rare level, may not carry so many knots.
    for size in range(_KNOTS, 1, -1):
        inner = values[totals.searchsorted(np.linspace(0, totals[-1], size)[1:-1])]
        knots = np.unique([values[0], *inner, values[-1]])
        spline = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
        with suppress(EstimationError), one_thread():
            basis = np.ascontiguousarray(spline(g.clip(knots[0], knots[-1])).T)
            step, covariance = _step(fit, basis, term, units)
            rows = np.zeros((len(grid), len(step)))
            first = len(step) - len(basis) * len(term)
            rows[:, column] = 1
            rows[:, first + list(term).index(column) :: len(term)] = spline(grid)
            return rows @ step, np.sqrt(((rows @ covariance) * rows).sum(axis=1))
    if len(term) > 1:
        return drift(fit, g, mass, np.array([column]), column, grid, units)
    raise DataError("Too few events bear on this coefficient to show how it changes with time.")
