"""New rows together with their outcomes, for judging a fitted model on them."""

from collections.abc import Mapping
from typing import Any

from truncreg.errors import DataError, listed
from truncreg.inputs import readers
from truncreg.inputs.study import Study
from truncreg.inputs.surv import Surv
from truncreg.inputs.terms import read_terms, split


def read_outcomes(
    formula: str | None, newdata: Any, endog: Surv | None, per_row: Mapping[str, Any]
) -> Study:
    """Read the new rows' response and clusters, as a study without covariates.

    They come from the ``formula``, unless ``endog`` or the option ``groups`` gives them.
    """
    if formula is None:
        if endog is None:
            raise DataError(
                "The model was built from arrays, so pass the new rows' outcomes too, as "
                "endog=Surv(...)."
            )
        return readers.from_arrays(endog, None, "drop", per_row)
    if endog is not None:
        raise DataError(
            "endog= is only for a model that was built from arrays. The formula's response is "
            "read from the new rows."
        )
    response, terms = split(formula)
    cluster = read_terms(terms or "1").cluster
    term = "1"
    if cluster and per_row.get("groups") is None:
        term = f"cluster({cluster[0].python})"
    study = readers.from_formula(f"{response} ~ {term}", newdata, per_row=per_row)
    # An array of the caller's that happens to have the right length belongs to the fitted rows.
    own = {*study.table.frame.columns, *(f"{option}=" for option in per_row)}
    if outside := [name for name in study.table.source if name not in own]:
        raise DataError(
            f"The formula takes {listed(outside)} from outside the data, so it says nothing of "
            "the new rows. Make it a column of both."
        )
    return study
