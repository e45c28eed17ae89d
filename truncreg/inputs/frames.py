"""Bring the frames and series of other libraries, such as polars and Arrow, into pandas."""

from typing import Any

import narwhals.stable.v1 as nw
import pandas as pd

from truncreg.errors import DataError


def foreign_frame(data: Any) -> pd.DataFrame | None:
    """Convert another library's frame or series. Return None for anything else."""
    frame = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, nw.LazyFrame):
        raise DataError("The data are a lazy frame. Call .collect() first, or .compute() in Dask.")
    if isinstance(frame, nw.Series):
        frame = frame.alias(frame.name or "x1").to_frame()
    if not isinstance(frame, nw.DataFrame):
        converted = data.to_pandas() if hasattr(data, "to_pandas") else None
        return converted.to_frame() if isinstance(converted, pd.Series) else converted
    try:
        converted = frame.to_pandas()
    except ImportError:  # polars without pyarrow
        converted = pd.DataFrame({name: _without_arrow(frame[name]) for name in frame.columns})
    for name, dtype in frame.schema.items():
        if name not in converted:  # Arrow restores a pandas index from its column
            continue
        column = frame[name]
        if dtype.is_integer() and column.null_count():  # floats would merge long identifiers
            values, mask = column.fill_null(0).to_numpy(), column.is_null().to_numpy()
            converted[name] = pd.arrays.IntegerArray(values, mask)
        elif dtype == nw.Categorical and frame.implementation.is_polars():
            # Unlike an Enum, it has its levels in the order they were met.
            levels = converted[name].astype("category").cat
            converted[name] = levels.reorder_categories(sorted(levels.categories))
    return converted


def _without_arrow(column: nw.Series[Any]) -> Any:
    if column.dtype == nw.Enum:
        levels = column.to_native().dtype.categories.to_list()
        return pd.Categorical(column.to_list(), levels, ordered=True)
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    return column.to_list() if column.dtype.is_nested() else column.to_numpy()
