"""The result of a chi-squared test."""

from dataclasses import dataclass

import pandas as pd

from truncreg.inference.wald import NORMAL, joint_pvalue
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
    df_denom : float
        Infinite, unless the covariance is on t. Then ``statistic / df`` is referred to F.
    """

    name: str
    null: str
    statistic: float
    df: int
    table: pd.DataFrame | None = None
    df_denom: float = NORMAL

    @property
    def pvalue(self) -> float:
        """The chance of a statistic at least this large under the null hypothesis."""
        return joint_pvalue(self.statistic, self.df, self.df_denom)

    def summary(self) -> Report:
        """Return the printed page."""
        facts = [
            ("Null hypothesis", self.null),
            ("Chi-squared", f"{self.statistic:.3f} on {self.df} df"),
            ("p-value", p_value(self.pvalue)),
        ]
        if self.df_denom != NORMAL:
            facts.append(("Referred to", f"F on {self.df} and {self.df_denom:g} df"))
        return Report(self.name, facts, [] if self.table is None else [self.table.map(number)])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
