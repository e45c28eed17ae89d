"""Expand evaluated factors into columns. Formulaic supplies the contrasts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C

from truncreg.errors import DataError, listed

MAX_COLUMNS = 2_000


class Coded(NamedTuple):
    """A factor with the contrasts that code it."""

    codes: np.ndarray
    levels: list[Any]
    contrasts: Any


def refuse_too_wide(width: int, cause: str) -> None:
    """Refuse a design before it takes the memory."""
    if width > MAX_COLUMNS:
        raise DataError(
            f"The design would have {width:,} columns, over the limit of {MAX_COLUMNS:,}, because "
            f"of {cause}. An identifier belongs in cluster() or strata(), not among the covariates."
        )


def width_of(value: Any) -> int:
    """Count the columns of a factor's main effect."""
    if isinstance(value, Coded):
        return max(len(value.levels) - 1, 1)
    return len(value) if isinstance(value, dict) else 1


def encode(terms: list[list[str]], values: dict[str, Any], size: int) -> tuple[np.ndarray, list]:
    """Return the (p, n) columns, and each term's column names."""
    if all(isinstance(value, np.ndarray) for value in values.values()):
        exog = np.empty((len(terms), size))
        for row, term in zip(exog, terms, strict=True):
            row[:] = values[term[0]]
            for name in term[1:]:
                row *= values[name]
        return exog, [[":".join(term)] for term in terms]
    context = {
        name: C(
            pd.Series(pd.Categorical.from_codes(v.codes, v.levels)), v.contrasts, levels=v.levels
        )
        if isinstance(v, Coded)
        else v
        for name, v in values.items()
    }
    # With an intercept in, factors get treatment coding. It is dropped again below.
    expanded = [Term([Factor("1", eval_method="literal")])]
    expanded += [Term([Factor(name, eval_method="lookup") for name in term]) for term in terms]
    spec = ModelSpec(SimpleFormula(expanded), output="numpy", na_action="ignore")  # type: ignore[arg-type]
    try:
        matrix = spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(size)), context=context)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise DataError(f"Cannot code the factors among {listed(values)}: {error}") from error
    names = [list(row.columns) for row in matrix.model_spec.structure[1:]]  # type: ignore[union-attr,index]
    return np.ascontiguousarray(np.asarray(matrix)[:, 1:].T, float), names
