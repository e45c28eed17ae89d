"""How a weighted fit changes with the share of the population that no window can see."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import EstimationError, between, listed, warn
from truncreg.graphics.effects import plot_sensitivity
from truncreg.inference.bootstrap import Resampling
from truncreg.inference.parallel import run_tasks


def as_tail_mass(value: Any) -> float:
    """Check a tail mass."""
    is_zero = np.ndim(value) == 0 and value == 0
    return 0.0 if is_zero else between("a tail_mass other than 0", value, 0, 1)


@dataclass(frozen=True)
class _Refit:
    results_class: Any
    model: Any
    settings: dict[str, Any]
    grid: list[float]

    def __call__(self, number: int) -> Any:
        model = object.__new__(type(self.model))
        vars(model).update(vars(self.model))  # shares the sorted rows
        model._options = model._options | {"tail_mass": self.grid[number]}
        resampling = Resampling(self.settings.get("n_boot", 0), n_jobs=1, progress=False)
        with warnings.catch_warnings(action="ignore"):  # the table reports what went wrong
            result = self.results_class(model, model._run(copy.copy(self.settings), resampling)[0])
        result.remove_data()
        return result


class Sensitivity:
    """The fits along a grid of tail masses, from :meth:`CoxIPWResults.sensitivity`."""

    def __init__(self, result: Any, tail_mass: Any, n_jobs: int | None, progress: bool | None):
        self.tail_mass = list(dict.fromkeys(map(as_tail_mass, np.ravel(tail_mass).tolist())))
        if not self.tail_mass or not len(result.params):
            raise ValueError("A sensitivity analysis needs a tail_mass and a coefficient.")
        result.model._check_tail_mass(max(self.tail_mass))
        settings = dict(result._record["settings"])
        settings["cov_type"] = settings["cov_type"].replace("published", "sandwich")
        task = _Refit(type(result), result.model, settings, self.tail_mass)
        self._fits = run_tasks(task, len(self.tail_mass), n_jobs, progress, "Tail masses")
        shaky = [
            a
            for a, fit in zip(self.tail_mass, self._fits, strict=True)
            if _share_failed(fit) > 0.05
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
                frame["failed_resamples"] = (fit._record["bootstrap"] or {}).get("failed", np.nan)
            frames.append(frame)
        return pd.concat(frames, keys=self.tail_mass, names=["tail_mass", "term"])

    def plot(self, alpha: float = 0.05, method: str = "wald", ax: Any = None) -> Any:
        """Draw each hazard ratio against the tail mass, marking values that have no root.

        Parameters
        ----------
        alpha, method
            As in :meth:`summary_frame`.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        table = self.summary_frame(alpha, method)
        if not table["converged"].any():
            raise EstimationError("The equation has no root anywhere on this grid.")
        return plot_sensitivity(table, 1 - alpha, ax)

    def __repr__(self) -> str:
        return self.summary_frame()[["coef", "se", "lower", "upper", "converged"]].to_string()


def _share_failed(fit: Any) -> float:
    drawn = fit._record["bootstrap"]
    return 0.0 if drawn is None else float(drawn["failed"] / fit.mle_settings["n_boot"])
