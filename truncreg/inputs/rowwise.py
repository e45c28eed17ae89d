"""Spot expressions such as ``x - x.mean()``, whose value in one row depends on the others."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import DataError
from truncreg.inputs.expressions import Categorical
from truncreg.inputs.table import Table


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


def is_row_wise(evaluate: Callable[[Table], Any], table: Table, value: Any) -> bool:
    """Say whether the rows with the extreme values get the same ones when evaluated alone."""
    whole = _columns(value)
    if not whole or any(pd.isna(column).any() for column in whole):
        return True  # undefined values are refused later, with their rows
    order = whole[0] if whole[0].dtype.kind in "biuf" else pd.factorize(whole[0])[0]
    for row in {int(order.argmin()), int(order.argmax())}:
        try:
            alone = _columns(evaluate(table.take(np.array([row]))))
        except DataError:
            return False
        if [len(column) for column in alone] != [1] * len(whole):
            return False
        if not all(_same(a, b, row) for a, b in zip(alone, whole, strict=True)):
            return False
    return True
