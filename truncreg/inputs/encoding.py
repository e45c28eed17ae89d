"""Expand evaluated factors into columns. Formulaic supplies the contrasts."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C

from truncreg.errors import DataError, listed

MAX_COLUMNS = 2_000
_IDENTIFIER = "An identifier belongs in cluster() or strata(), not among the covariates."


class Coded(NamedTuple):
    """A factor with the contrasts that code it."""

    codes: np.ndarray
    levels: list[Any]
    contrasts: Any


def refuse_too_wide(width: int, cause: str, remedy: str = _IDENTIFIER) -> None:
    """Refuse a design before it takes the memory."""
    if width > MAX_COLUMNS:
        raise DataError(
            f"The design would have at least {width:,} columns, over the limit of "
            f"{MAX_COLUMNS:,}, because of {cause}. {remedy}"
        )


def _width_of(value: Any) -> int:
    """Count the columns of a factor's main effect."""
    if isinstance(value, Coded):
        return max(len(value.levels) - 1, 1)
    return len(value) if isinstance(value, dict) else 1


def check_width(terms: list[list[str]], absorbed: list[list[str]], values: dict[str, Any]) -> None:
    """Count the columns. A term also brings the margins of its factors that no earlier one has."""
    seen: set[frozenset[str]] = {frozenset()}
    widths = dict.fromkeys(map(":".join, terms), 0)
    total = 0
    for term in terms:
        coded = [name for name in term if isinstance(values[name], Coded)]
        for kept in itertools.product((True, False), repeat=len(coded)):
            part = frozenset(term) - {name for name, k in zip(coded, kept, strict=True) if not k}
            if part in seen or any(part.issubset(other) for other in absorbed):
                continue
            seen.add(part)
            width = math.prod(_width_of(values[name]) for name in part)
            widths[":".join(term)] += width
            total += width
            if total > MAX_COLUMNS:
                refuse_too_wide(total, repr(max(widths, key=widths.__getitem__)))


def encode(
    terms: list[list[str]], absorbed: list[list[str]], values: dict[str, Any], size: int
) -> tuple[np.ndarray, list[list[str]]]:
    """Return the (p, n) columns, and each term's column names.

    The baselines hold the intercept and the ``absorbed`` terms, so those get no columns.
    """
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
    # With the baselines' terms in, factors get contrasts against them. They are dropped below.
    expanded = [Term([Factor("1", eval_method="literal")])]
    for term in [*absorbed, *terms]:
        expanded.append(Term([Factor(name, eval_method="lookup") for name in term]))
    formula = SimpleFormula(expanded, _ordering="none")
    spec = ModelSpec(formula, output="numpy", na_action="ignore")  # type: ignore[arg-type]
    try:
        matrix = spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(size)), context=context)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise DataError(f"Cannot code the factors among {listed(values)}: {error}") from error
    names = [list(row.columns) for row in matrix.model_spec.structure]  # type: ignore[union-attr]
    held = 1 + len(absorbed)
    begin = sum(map(len, names[:held]))
    return np.ascontiguousarray(np.asarray(matrix)[:, begin:].T, float), names[held:]
