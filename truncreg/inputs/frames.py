"""Read the frames and series of other libraries, such as polars and Arrow, as pandas would."""

from collections.abc import Collection
from typing import Any, TypeAlias

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from truncreg.errors import DataError


class ForeignFrame:
    """Another library's frame, of which a column is converted only when it is asked for."""

    def __init__(self, frame: nw.DataFrame[Any]) -> None:
        self._frame = frame
        self.index: pd.Index = pd.RangeIndex(len(frame))
        self.columns = pd.Index(frame.columns)
        native = frame.to_native()
        if frame.implementation.is_pyarrow() and native.schema.pandas_metadata:
            # Arrow keeps the index of the pandas frame that it came from.
            stored = native.schema.pandas_metadata["index_columns"]
            names = [name for name in stored if isinstance(name, str) and name in frame.columns]
            index = native.select(names).to_pandas().index
            if len(index) == len(frame):
                self.index = index
                self.columns = self.columns.drop(names)

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, name: str) -> pd.Series:
        if list(self.columns).count(name) > 1:
            raise DataError(f"Several columns are named {name!r}. Rename or drop the extras.")
        return pd.Series(_converted(self._frame.get_column(name)), self.index, name=name)

    def to_pandas(self, names: Collection[str] | None = None) -> pd.DataFrame:
        """Convert the columns among ``names``, or all."""
        used = [name for name in self.columns if names is None or name in names]
        return pd.DataFrame({name: self[name].array for name in used}, self.index)


Frame: TypeAlias = pd.DataFrame | ForeignFrame


def foreign(data: Any) -> Frame | None:
    """Wrap another library's frame or series. Return None for anything else."""
    try:
        frame = nw.from_native(data, pass_through=True, allow_series=True)
        if isinstance(frame, nw.LazyFrame):
            raise DataError(
                "The data are a lazy frame. Bring them into memory first: with .collect() in "
                "polars, .compute() in Dask, or .toPandas() in Spark."
            )
        if isinstance(frame, nw.Series):
            frame = frame.alias(frame.name or "x1").to_frame()
        if not isinstance(frame, nw.DataFrame):
            converted = data.to_pandas() if hasattr(data, "to_pandas") else None
            return converted.to_frame() if isinstance(converted, pd.Series) else converted
        if frame.implementation.is_polars() or frame.implementation.is_pyarrow():
            return ForeignFrame(frame)
        # A database may return its rows in another order for each column that is asked for.
        return frame.to_pandas()
    except DataError:
        raise
    except Exception as error:
        raise DataError(
            f"Cannot read the data, a {type(data).__name__}: {error} Convert them to a pandas "
            "frame first."
        ) from error


def foreign_frame(data: Any) -> pd.DataFrame | None:
    """Convert all of another library's frame or series. Return None for anything else."""
    frame = foreign(data)
    return frame.to_pandas() if isinstance(frame, ForeignFrame) else frame


def _converted(column: nw.Series[Any]) -> Any:
    if column.dtype == nw.Int128:  # which neither NumPy nor Arrow has
        return np.array(column.to_list(), object)
    if column.dtype.is_integer() and column.null_count():  # floats would merge long identifiers
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    try:
        source = column.to_native() if column.implementation.is_pyarrow() else column
        values = source.to_pandas().array
    except ImportError:  # polars without pyarrow
        values = _without_arrow(column)
    except Exception as error:
        raise DataError(
            f"Cannot read the column {column.name!r}, of type {column.dtype}: {error} Cast it to "
            "numbers or text."
        ) from error
    if column.dtype == nw.Categorical and column.implementation.is_polars():
        # Unlike an Enum, it has its levels in the order they were met.
        values = pd.Categorical(values)
        return values.reorder_categories(sorted(values.categories))
    return values


def _without_arrow(column: nw.Series[Any]) -> Any:
    if column.dtype == nw.Enum:
        levels = column.to_native().dtype.categories.to_list()
        return pd.Categorical(column.to_list(), levels, ordered=True)
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone).array
    return column.to_list() if column.dtype.is_nested() else column.to_numpy()


def from_arrow_dictionary(column: pd.Series) -> pd.Series:
    """Turn an Arrow-backed categorical into pandas' own, in its order. Leave any other column."""
    if not (
        isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "ordered")
    ):
        return column
    import pyarrow

    values = pyarrow.array(column.array)
    return pd.Series(values.to_pandas().array, column.index, name=column.name)
