"""The result of a chi-squared test."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from truncreg.report.cells import number, p_value
from truncreg.report.page import Report


@dataclass(frozen=True, repr=False)
class ChiSquaredTest:
    """A test whose statistic is chi-squared under the null hypothesis. It prints as a page.

    Attributes
    ----------
    name, null : str
        The test, and its null hypothesis in words.
    statistic : float
    df : int
    table : DataFrame or None
        The estimates behind the statistic.
    """

    name: str
    null: str
    statistic: float
    df: int
    table: pd.DataFrame | None = None

    @property
    def pvalue(self) -> float:
        """The chance of a statistic at least this large under the null hypothesis."""
        if not self.df:
            return np.nan
        return float(special.chdtrc(self.df, max(self.statistic, 0.0)))

    def summary(self) -> Report:
        """Return the printed page."""
        facts = [
            ("Null hypothesis", self.null),
            ("Chi-squared", f"{self.statistic:.3f} on {self.df} df"),
            ("p-value", p_value(self.pvalue)),
        ]
        return Report(self.name, facts, [] if self.table is None else [self.table.map(number)])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
