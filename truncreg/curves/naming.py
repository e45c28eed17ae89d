"""What to call the curves of some new rows."""

from typing import Any

import pandas as pd

from truncreg.curves.plot import (
    MOST_CURVES,
)
from truncreg.inputs.design import Design
from truncreg.inputs.table import as_pandas
from truncreg.report.labels import ONE_GROUP, Groups

_MOST_VARIABLES = 3


def row_groups(design: Design, newdata: Any, index: pd.Index) -> Groups:
    """Name rows by their index, or if that only numbers them, by the columns that differ."""
    if len(index) == 1 or len(index) > MOST_CURVES:  # too many to draw
        return ONE_GROUP
    if all(name is not None for name in index.names):
        return Groups([str(name) for name in index.names], index.tolist())
    if index.dtype.kind not in "iu":
        return Groups([], index.tolist())
    if design.columns or isinstance(newdata, pd.DataFrame):
        used = design.names
        if design.columns:
            used = design.columns
        frame = as_pandas(newdata, used)
        frame = frame.loc[:, frame.columns.isin(used) & ~frame.columns.duplicated()]
        frame = frame.loc[:, frame.nunique(dropna=False) > 1]
        if 0 < frame.shape[1] <= _MOST_VARIABLES and not frame.duplicated().any():
            cells = list(frame.itertuples(index=False, name=None))
            if frame.shape[1] == 1:
                cells = [value for (value,) in cells]
            return Groups(list(frame), cells)
    return Groups(["row"], index.tolist())
