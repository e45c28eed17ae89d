"""How a weighted fit changes with the share of the population that no window can see."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from truncreg.errors import EstimationError, between, listed, warn
from truncreg.inference.parallel import run_tasks
from truncreg.report.effects import effect_label
from truncreg.report.labels import Labels, UserLabels
from truncreg.report.plots.effects import plot_sensitivity
from truncreg.report.plots.style import Axes
from truncreg.results.regression import RegressionResults

Refit = Callable[[float], RegressionResults]


def as_tail_mass(value: float) -> float:
    """Check a tail mass."""
    is_zero = np.ndim(value) == 0 and value == 0
    return 0.0 if is_zero else between("a tail_mass other than 0", value, 0, 1)


def tail_masses(values: ArrayLike) -> list[float]:
    """Check a grid of them."""
    return list(dict.fromkeys(map(as_tail_mass, np.ravel(values).tolist())))


def _fit_at(refit: Refit, grid: list[float], number: int) -> RegressionResults:
    return refit(grid[number])


def _failed_resamples(fit: RegressionResults) -> float:
    drawn = fit.bootstrap_params
    return np.nan if drawn is None else fit.mle_settings["n_boot"] - len(drawn)


class Sensitivity:
    """The fits along a grid of tail masses, from :meth:`CoxIPWResults.sensitivity`."""

    def __init__(
        self, refit: Refit, grid: list[float], n_jobs: int | None, progress: bool | None
    ) -> None:
        self.tail_mass = grid
        task = partial(_fit_at, refit, grid)
        self._fits = run_tasks(task, len(grid), n_jobs, progress, "Tail masses")
        shaky = [
            tail_mass
            for tail_mass, fit in zip(grid, self._fits, strict=True)
            if _failed_resamples(fit) > 0.05 * fit.mle_settings.get("n_boot", 0)
        ]
        if shaky:
            warn(f"Over 5% of the resamples have no root at tail_mass {listed(shaky)}.")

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
            frame = (
                fit.summary_frame(alpha, method) if fit.converged else fit.summary_frame() * np.nan
            )
            frame["converged"] = fit.converged
            if fit.cov_type == "bootstrap":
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
