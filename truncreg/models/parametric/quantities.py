"""What a fitted family gives besides survival: hazard, density, mean and usual parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from truncreg.estimators.parametric.delta import predictor_variances
from truncreg.estimators.parametric.families import Family
from truncreg.estimators.parametric.jets import Jet
from truncreg.inference.covariance import Refitted
from truncreg.inference.wald import critical_value
from truncreg.inputs.coding import Rows
from truncreg.models.parametric.curves import ParametricBaseline, Quantity, standard_errors
from truncreg.models.parametric.record import ParametricRecord

LogFunction = Callable[[np.ndarray, np.ndarray, np.ndarray], Jet]  # of (t, m, s)
_SIGNED = ("meanlog", "slope")  # the other quantities are positive


@np.errstate(all="ignore")
def over_time(log: LogFunction, times: np.ndarray, m: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Return the (times, rows) values of a hazard or a density, given its log."""
    grid = np.broadcast_to(np.maximum(times, 1e-200)[:, None], (len(times), len(m)))
    logs = log(grid, m, s).value
    # The value at zero is the limit from above: zero, a constant, or infinite.
    change = logs - log(np.full((1, len(m)), 1e-100), m, s).value
    at_zero = np.where(np.abs(change) > 1e-9, change * np.inf, logs)
    values = np.exp(np.where(times[:, None] == 0, at_zero, logs))
    values[times < 0] = 0 * m  # an incomplete row stays NaN
    return values


def quantities_of(family: Family) -> dict[str, Quantity]:
    """Return a family's usual parameters, its median and its mean, as functions of m and s."""

    def usual(name: str) -> Quantity:
        return lambda m, s: family.usual(m, s)[name]

    def median(m: np.ndarray, s: np.ndarray) -> np.ndarray:
        return family.time_at(np.full(len(m), np.log(2)), m, s)

    quantities = {name: usual(name) for name in family.usual(np.zeros(1), np.zeros(1))}
    return quantities | {"median": median, "mean": family.mean}


@dataclass(frozen=True)
class Quantities:
    """Estimates those quantities, with errors from ``covariance`` or from the record's refits."""

    record: ParametricRecord
    baseline: ParametricBaseline
    covariance: np.ndarray

    @property
    def names(self) -> list[str]:
        """The names that ``estimate`` takes."""
        return list(quantities_of(self.baseline.family))

    @np.errstate(all="ignore")
    def estimate(self, name: str, rows: Rows, alpha: float) -> np.ndarray:
        """Return (rows, 4): a quantity, its standard error, and its limits."""
        quantity = quantities_of(self.baseline.family)[name]
        m, s = self.baseline.predictors(rows)
        value = np.where(np.isnan(m), np.nan, quantity(m, s))
        if self.record.bootstrap is None:
            variances = predictor_variances(self.baseline.layout, rows.exog, self.covariance)
            se = standard_errors(quantity, m, s, variances)
        elif name in _SIGNED:
            se = self._resampled_error(quantity, rows)
        else:
            se = value * self._resampled_error(lambda m, s: np.log(quantity(m, s)), rows)
        se = np.where(np.isfinite(value), se, np.nan)
        margins = np.outer([-1, 1], critical_value(alpha, self.record.df) * se)
        if name in _SIGNED:
            return np.column_stack([value, se, *(value + margins)])
        return np.column_stack([value, se, *(value * np.exp(margins / value))])

    def _resampled_error(self, quantity: Quantity, rows: Rows) -> np.ndarray:
        """Return a quantity's spread over the resamples, which is infinite if it is in any.

        Far from time 1 the resampled parameters lie along a curve, and the delta method would
        take its bend for noise.
        """
        kind = self.record.settings.covariance
        assert isinstance(kind, Refitted) and self.record.bootstrap is not None
        draws = self.record.bootstrap.values
        if len(draws) < 2:
            return np.full(len(rows), np.nan)
        estimate = quantity(*self.baseline.predictors(rows))
        total = np.zeros(len(rows))
        squares = np.zeros(len(rows))
        for params in draws:
            baseline = replace(self.baseline, coefficients=params)
            deviation = quantity(*baseline.predictors(rows)) - estimate
            total += deviation
            squares += deviation**2
        variance = np.maximum(squares - total**2 / len(draws), 0) / (len(draws) - 1)
        variance = kind.variance(variance, (total / len(draws)) ** 2, len(draws))
        return np.where(np.isinf(squares), np.inf, np.sqrt(variance))
