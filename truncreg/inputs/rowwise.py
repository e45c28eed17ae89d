"""Try out a function whose code a formula does not show, to see if it mixes the rows."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import DataError
from truncreg.inputs.table import Table
from truncreg.inputs.transforms import Categorical


def _columns(value: Any) -> list[np.ndarray]:
    value = value.values if isinstance(value, Categorical) else value
    if isinstance(value, dict):
        return [np.asarray(column) for column in value.values()]
    return list(np.atleast_2d(np.asarray(value).T))


def _same(alone: np.ndarray, whole: np.ndarray, row: int) -> bool:
    if alone.dtype.kind == whole.dtype.kind == "f":
        # A spline's matrix product rounds differently for one row, so zero is not exact.
        slack = 1e-12 * np.abs(whole).max(where=np.isfinite(whole), initial=0)
        return bool(np.isclose(alone[0], whole[row], rtol=1e-9, atol=slack))
    return not pd.isna(alone[0]) and bool(alone[0] == whole[row])


def _telling_rows(values: np.ndarray) -> set[int]:
    """Return the rows of the extremes, which a cap would move, and of the first missing value."""
    if values.dtype.kind not in "biuf":
        codes = pd.factorize(values)[0]
        return {int(codes.argmin()), int(codes.argmax())}
    rows = {int(values.argmin()), int(values.argmax())}  # these find a NaN first
    if np.isnan(values[min(rows)]) and not np.isnan(values).all():
        rows |= {int(np.nanargmin(values)), int(np.nanargmax(values))}
    return rows


def is_row_wise(
    evaluate: Callable[[Table], Any], table: Table, value: Any, inputs: Collection[str]
) -> bool:
    """Say whether the most telling rows get the same values when each is evaluated alone."""
    whole = _columns(value)
    if not whole or any(pd.isna(column).any() for column in whole):
        return True  # undefined values are refused later, with their rows
    rows = _telling_rows(whole[0]).union(
        *(_telling_rows(table.column(name).to_numpy()) for name in inputs)
    )
    for row in rows:
        try:
            alone = _columns(evaluate(table.take(np.array([row]))))
        except DataError:
            return False
        if [len(column) for column in alone] != [1] * len(whole):
            return False
        if not all(_same(a, b, row) for a, b in zip(alone, whole, strict=True)):
            return False
    return True
