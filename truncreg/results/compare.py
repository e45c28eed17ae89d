"""Several fits side by side."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from truncreg.errors import EstimationError, between, listed, one_of
from truncreg.report.cells import estimate_cell
from truncreg.report.effects import Row, effect_rows, merged
from truncreg.report.labels import Labels, UserLabels
from truncreg.report.page import Report
from truncreg.report.plots.forest import Effects, plot_forest
from truncreg.report.plots.style import Axes
from truncreg.results.regression import RegressionResults

_DIFFERENCE = "hazard difference"
_REVERSED = "reverse-time hazard ratio"
_MEANINGS = {
    "time ratio": "A time ratio over 1 means a LONGER time, unlike a hazard ratio.",
    _DIFFERENCE: "A hazard difference is in events per unit of time, and 0 means no effect.",
    "subdistribution hazard ratio": (
        "A subdistribution hazard ratio over 1 means a higher cumulative incidence of the cause."
    ),
    _REVERSED: "A reverse-time hazard ratio over 1 means a LONGER time, unlike a hazard ratio.",
}


class _Column(NamedTuple):
    """What is shown of one fit."""

    effect: str
    table: pd.DataFrame
    rows: list[Row]
    converged: bool
    facts: dict[str, str]
    cautions: list[str]

    @classmethod
    def of(cls, result: RegressionResults, alpha: float, labels: Labels) -> "_Column":
        record = result._record
        effect = result._effect
        if record.baseline.reversed:
            effect = _REVERSED
        limits = result.conf_int(alpha)
        table = pd.DataFrame({"estimate": result.params, "lower": limits[0], "upper": limits[1]})
        table = table.loc[result._ratio_names()]
        if not result.converged:
            table *= np.nan
        if effect != _DIFFERENCE:
            with np.errstate(over="ignore"):
                table = table.apply(np.exp)
        facts = {
            "Model": result._model_name(),
            "Truncation": record.truncation,
            "Rows used": f"{result.nobs:,}",
            "Covariance": result.cov_type,
        }
        rows = effect_rows(result._coding.design, table.index, labels)
        return cls(effect, table, rows, result.converged, facts, result.cautions)

    def cells(self, rows: list[Row]) -> list[str]:
        names = {row.key: row.name for row in self.rows}
        return [self._cell(names[row.key]) if row.key in names else "-" for row in rows]

    def _cell(self, name: str | None) -> str:
        if not self.converged:
            return "failed"
        if name is None:
            return "reference"
        decimals = 4 if self.effect == _DIFFERENCE else 3
        estimate, lower, upper = self.table.loc[name]
        return estimate_cell(estimate, lower, upper, decimals)


def _terms(columns: Mapping[str, _Column]) -> list[str]:
    return list(dict.fromkeys(term for column in columns.values() for term in column.table.index))


class Comparison(Report):
    """The result of :func:`compare`: a page with ``as_text``, ``as_html`` and ``as_latex``.

    Attributes
    ----------
    effects : dict
        What each fit estimates: "hazard ratio", "hazard difference", "time ratio",
        "subdistribution hazard ratio" or "reverse-time hazard ratio". Each kind has its own table.
    failed : list of str
        The fits that did not converge. None of their numbers is shown.
    """

    def __init__(self, columns: dict[str, _Column], alpha: float) -> None:
        self._columns = columns
        self._level = f"{100 * (1 - alpha):g}%"
        self._footer = len(next(iter(columns.values())).facts)
        self.effects = {name: column.effect for name, column in columns.items()}
        self.failed = [name for name, column in columns.items() if not column.converged]
        frames = []
        notes = [f"In brackets are {self._level} Wald confidence intervals."]
        for effect in dict.fromkeys(self.effects.values()):
            alike = self._of_kind(effect)
            rows = merged(column.rows for column in alike.values())
            cells = {name: [*c.cells(rows), *c.facts.values()] for name, c in alike.items()}
            labels = [*(row.label for row in rows), *next(iter(alike.values())).facts]
            frames.append(pd.DataFrame(cells, pd.Index(labels, name=effect.capitalize())))
            if effect in _MEANINGS:
                notes.append(_MEANINGS[effect])
        if any((frame == "-").any(axis=None) for frame in frames):
            notes.append("A dash marks a term that is not in that fit.")
        for name, column in columns.items():
            notes += [f"Warning for {name}: {caution}" for caution in column.cautions]
        super().__init__("Comparison of fits", [], frames, notes)

    def _of_kind(self, effect: str) -> dict[str, _Column]:
        return {name: c for name, c in self._columns.items() if c.effect == effect}

    def summary_frame(self) -> pd.DataFrame:
        """Return the table as numbers.

        Returns
        -------
        DataFrame
            One row per coefficient, under its name in ``params`` whatever the labels.
            Under each fit's name are its estimate, ``lower`` and ``upper``.
            The estimate is named ``hazard_ratio``, ``hazard_difference``, ``time_ratio``,
            ``subdistribution_hazard_ratio`` or ``reverse_time_hazard_ratio``. A failed fit, or a
            term that a fit lacks, gives NaN.
        """
        terms = pd.Index(_terms(self._columns), name="term")
        parts = {}
        for name, column in self._columns.items():
            label = column.effect.replace(" ", "_").replace("-", "_")
            parts[name] = column.table.reindex(terms).rename(columns={"estimate": label})
        return pd.concat(parts, axis=1, names=["fit", None])

    def plot(self, ax: Axes | None = None, *, effect: str | None = None) -> Axes:
        """Draw a forest plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        effect : str, optional
            The kind of fits to draw, from ``effects``. It is needed if there are several kinds,
            since they cannot share an axis.

        Returns
        -------
        Axes
        """
        kinds = list(dict.fromkeys(self.effects.values()))
        if effect is None and len(kinds) > 1:
            raise ValueError(
                f"These fits estimate different things ({listed(kinds)}), which cannot share an "
                f"axis. Choose one, as in plot(effect={kinds[0]!r})."
            )
        if effect is None:
            effect = kinds[0]
        effect = one_of("effect", effect, kinds)
        alike = self._of_kind(effect)
        if not any(column.converged for column in alike.values()):
            raise EstimationError("No fit converged, so there is nothing to plot.")
        fits: dict[str | None, Effects] = {}
        for name, column in alike.items():
            if not column.converged:
                name += " (failed)"
            fits[name] = Effects(column.rows, column.table)
        return plot_forest(fits, effect.capitalize(), self._level, effect != _DIFFERENCE, ax)


def compare(
    results: Mapping[Any, RegressionResults], alpha: float = 0.05, *, labels: UserLabels = None
) -> Comparison:
    """Set the hazard ratios of several fits side by side, with their intervals.

    Parameters
    ----------
    results : mapping
        Fitted regression models, by the names that head their columns.
    alpha : float
        One minus the confidence level.
    labels : dict, optional
        Names to show in the table and its plot: by variable or term, by pair (variable, level),
        or for a whole row by a coefficient's name, as in ``{"bpl": "Birthplace",
        "I(age / 10)": "Age, per decade", ("sex", "F"): "Female"}``.

    Returns
    -------
    Comparison
        Print it, or call ``as_html``, ``as_latex``, ``summary_frame`` or ``plot``.

    Examples
    --------
    >>> import truncreg as tr
    >>> data = tr.simulate.rennert_xie(rng=1)
    >>> naive = tr.CoxPH.from_formula("Surv(time) ~ z1", data).fit()
    >>> em = tr.CoxEM.from_formula("Surv(time, left, right) ~ z1", data).fit()
    >>> tr.compare({"naive": naive, "EM": em}).summary_frame().shape
    (1, 6)
    """
    alpha = between("alpha", alpha, 0, 1)
    if not isinstance(results, Mapping):
        raise TypeError("Give each fit a name, as in compare({'naive': a, 'EM': b}).")
    for name, result in results.items():
        if not isinstance(result, RegressionResults):
            raise TypeError(
                f"{name!r} is of type {type(result).__name__}, not the result of a regression "
                "model's fit()."
            )
    named = Labels(labels, [result._coding for result in results.values()])
    columns = {str(name): _Column.of(result, alpha, named) for name, result in results.items()}
    if len(columns) < len(results):
        raise ValueError(f"Two of the names {listed(results)} print alike. Rename one.")
    if not _terms(columns):
        raise ValueError("There is no coefficient to compare. Give a fit with covariates.")
    return Comparison(columns, alpha)
