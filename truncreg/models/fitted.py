"""What all results share: the record of a fit, the head of its summary, and saving."""

import os
from functools import cached_property
from typing import IO, Any, ClassVar

import numpy as np
import pandas as pd

from truncreg.errors import EstimationError
from truncreg.estimators.base import Fit, Start
from truncreg.models import saving
from truncreg.models.base import TruncatedModel

_ENDS = {"both": "[L, R]", "right": "(L, R]", "left": "[L, R)", "neither": "(L, R)"}


class Fitted(saving.Saved):
    """A model with a record of its fit. The record is what is saved, so it is plain."""

    _model_class: ClassVar[type[TruncatedModel]]
    _title: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "_model_class" in vars(cls):
            cls._model_class._results_class = cls

    def __init__(self, model: Any, record: dict[str, Any], fit: Fit | None = None) -> None:
        self.model, self._record = model, record
        self.cov_type: str = record["settings"]["cov_type"]
        self.nobs: int = record["counts"]["rows"]
        self.converged: bool = record["retvals"]["converged"]
        self.mle_retvals: dict[str, Any] = dict(record["retvals"])
        self.mle_settings: dict[str, Any] = {"optimizer": "newton", **record["settings"]}
        if fit is not None:
            self._fit = fit

    @property
    def excluded_rows(self) -> pd.Index:
        """The labels of the rows that were left out as disconnected."""
        return saving.unpack_index(self._record["excluded"])

    @cached_property
    def _fit(self) -> Any:
        """The estimator's own view of the fit, which is recomputed after loading."""
        return self.model._estimate(self._record["settings"], self._restart())

    def _restart(self) -> Start | None:
        return None

    def _converged_fit(self) -> Any:
        if not self.converged:
            raise EstimationError("The fit did not converge, so nothing can be inferred from it.")
        return self._fit

    def _by_row(self, values: np.ndarray) -> tuple[np.ndarray, pd.Index]:
        """Put values over the fit's sorted rows, on the last axis, in the caller's order."""
        rows = self._fit.sample.rows
        order = np.argsort(rows)
        return values[..., order], self.model._study.labels[rows[order]]

    def _facts(self) -> list[tuple[str, str]]:
        record, model = self._record, self.model
        counts, truncation = record["counts"], record["truncation"]
        if model._options.get("selection") == "known" and truncation != "none":
            truncation += " (unused)"
        facts = [("Formula", " ".join(model.formula.split()))] if model.formula else []
        facts += [
            ("Truncation", truncation),
            ("Window", _ENDS[record["closed"]]),
            ("Rows used", f"{counts['rows']:,}"),
            ("Events", f"{counts['events']:,}"),
            ("Dropped, missing", f"{counts['missing']:,}"),
        ]
        if "disconnected" in model._options:
            facts.append(("Disconnected", f"{counts['excluded']:,}"))
        if model._strata_levels is not None:
            facts.append(("Strata", f"{len(model._strata_levels):,}"))
        if counts["clusters"] is not None:
            facts.append(("Clusters", f"{counts['clusters']:,}"))
        facts += [("Converged", "yes" if self.converged else "NO"), ("Covariance", self.cov_type)]
        facts += self._own_facts()
        if (drawn := record["bootstrap"]) is not None:
            total, failed = record["settings"]["n_boot"], drawn["failed"]
            facts.append(
                ("Resamples", f"{total:,} ({failed:,} failed, {drawn['trimmed']:,} trimmed)")
            )
        return facts

    def _own_facts(self) -> list[tuple[str, str]]:
        return []

    def _assumptions(self) -> str:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        warnings = [f"Warning: {caution}" for caution in self._record["cautions"]]
        return [f"Assumes {self._assumptions()}.", *warnings]

    def remove_data(self) -> None:
        """Forget the rows. Estimates, tests, the summary and predicted curves remain."""
        self.model = self.model._without_rows()
        self._record = {key: value for key, value in self._record.items() if key != "by_row"}
        vars(self).pop("_fit", None)

    def save(self, fname: str | os.PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Write the result to a file that this and every later release can open.

        Parameters
        ----------
        fname : path or binary file
        remove_data : bool
            Leave the rows of the data out of the file. This object keeps them.
        """
        saved = type(self)(self.model, self._record)
        if remove_data:
            saved.remove_data()
        saved._write(fname)

    def _state(self) -> dict[str, Any]:
        return {"model": self.model._state(), "record": self._record}

    def _restore(self, state: dict[str, Any]) -> None:
        model = self._model_class.__new__(self._model_class)
        model._restore(state["model"])
        type(self).__init__(self, model, state["record"])
