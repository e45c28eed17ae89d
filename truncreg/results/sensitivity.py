"""How a fit changes with the share of the population that no window can see."""

from functools import partial
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from truncreg.errors import EstimationError, between, listed, warn
from truncreg.fitting.settings import Settings
from truncreg.inference.covariance import BOOTSTRAP
from truncreg.inference.parallel import run_tasks
from truncreg.report.effects import effect_label
from truncreg.report.labels import Labels, UserLabels
from truncreg.report.plots.effects import plot_sensitivity
from truncreg.report.plots.style import Axes
from truncreg.results.record import RegressionRecord
from truncreg.results.regression import RegressionResults
from truncreg.saving.state import Stored

OptionsT = TypeVar("OptionsT", bound=Stored, contravariant=True)


class TakesTailMass(Protocol[OptionsT]):
    """A model that can be fitted again with a stated share outside all windows."""

    def _check_tail_mass(self, tail_mass: float) -> None:
        """Raise if these data or options cannot take it."""

    def _with_tail_mass(
        self, options: OptionsT, settings: Settings, tail_mass: float
    ) -> RegressionResults:
        """Fit in silence, and return the result without its rows."""


def as_tail_mass(value: float) -> float:
    """Check a tail mass."""
    if np.ndim(value) == 0 and value == 0:
        return 0.0
    return between("a tail_mass other than 0", value, 0, 1)


def _fit_at(
    model: TakesTailMass[OptionsT],
    options: OptionsT,
    settings: Settings,
    grid: list[float],
    number: int,
) -> RegressionResults:
    return model._with_tail_mass(options, settings, grid[number])


def _failed_resamples(fit: RegressionResults) -> float:
    drawn = fit._record.bootstrap
    if drawn is None:
        return np.nan
    return drawn.failed


class Sensitivity:
    """The fits along a grid of tail masses, from :meth:`CoxIPWResults.sensitivity`."""

    def __init__(self, grid: list[float], fits: list[RegressionResults]) -> None:
        self.tail_mass = grid
        self._fits = fits

    def summary_frame(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return the estimates and intervals along the grid.

        Parameters
        ----------
        alpha, method
            As in :meth:`CoxIPWResults.conf_int`.

        Returns
        -------
        DataFrame
            Indexed by (tail_mass, term), with the columns of the results' ``summary_frame``.
            Where the equation has no root, ``converged`` is False and the numbers are NaN. A
            bootstrap adds ``failed_resamples``.
        """
        frames = []
        for fit in self._fits:
            if fit.converged:
                frame = fit.summary_frame(alpha, method)
            else:
                frame = fit.summary_frame() * np.nan
            frame["converged"] = fit.converged
            if fit._record.settings.covariance is BOOTSTRAP:
                frame["failed_resamples"] = _failed_resamples(fit)
            frames.append(frame)
        return pd.concat(frames, keys=self.tail_mass, names=["tail_mass", "term"])

    def plot(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        ax: Axes | None = None,
        *,
        labels: UserLabels = None,
    ) -> Axes:
        """Draw each hazard ratio against the tail mass, marking values that have no root.

        Parameters
        ----------
        alpha, method
            As in :meth:`summary_frame`.
        ax : matplotlib.axes.Axes, optional
        labels : dict, optional
            As in :func:`compare`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        table = self.summary_frame(alpha, method)
        if not table["converged"].any():
            raise EstimationError("The equation has no root anywhere on this grid.")
        coding = self._fits[0]._coding
        named = Labels(labels, [coding])
        names = {name: effect_label(coding.design, name, named) for name in coding.design.names}
        return plot_sensitivity(table, names, 1 - alpha, ax)

    def __repr__(self) -> str:
        return self.summary_frame()[["coef", "se", "lower", "upper", "converged"]].to_string()


def sensitivity_analysis(
    model: TakesTailMass[OptionsT],
    record: RegressionRecord,
    options: OptionsT,
    tail_mass: ArrayLike,
    n_jobs: int | None,
    progress: bool | None,
) -> Sensitivity:
    """Refit a model along a grid of tail masses, with the settings of a fit's record."""
    grid = list(dict.fromkeys(map(as_tail_mass, np.ravel(tail_mass).tolist())))
    if not grid or not record.names:
        raise ValueError("A sensitivity analysis needs a tail_mass and a coefficient.")
    model._check_tail_mass(max(grid))
    task = partial(_fit_at, model, options, record.settings, grid)
    fits = run_tasks(task, len(grid), n_jobs, progress, "Tail masses")
    shaky = [
        share
        for share, fit in zip(grid, fits, strict=True)
        if fit._record.bootstrap is not None and fit._record.bootstrap.failures_warning()
    ]
    if shaky:
        warn(f"Over 5% of the resamples have no root at tail_mass {listed(shaky)}.")
    return Sensitivity(grid, fits)
