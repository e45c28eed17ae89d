"""Reduce a caller's values to built-in ones and NumPy arrays, which any later version can load."""

import copy
import importlib
import pickle
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from truncreg.inputs.columns import plain_level

_CONTAINERS = (list, tuple, set, frozenset)
_ARRAYS = (np.ndarray, pd.Series, pd.DataFrame, pd.Index, pd.api.extensions.ExtensionArray)


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple, set, range):
        return all(map(_is_plain, value))
    if type(value) is dict:
        return _is_plain(list(value.items()))
    if type(value) is np.ndarray:
        return value.dtype != object or _is_plain(value.tolist())
    built_in = type(value).__module__ in ("builtins", "datetime") and not callable(value)
    return isinstance(value, np.generic) or (
        built_in and (value is None or np.isscalar(value) or type(value).__module__ == "datetime")
    )


def is_data(value: Any) -> bool:
    """Say whether a value is a number, text, a date or a duration, or a collection of them."""
    if isinstance(value, _CONTAINERS):
        return all(map(is_data, value))
    if isinstance(value, dict):
        return is_data(list(value.items()))
    return isinstance(value, _ARRAYS) or pd.api.types.is_scalar(value) or _is_plain(value)


def snapshot(value: Any) -> Any:
    """Copy data, so that the caller's later changes do not reach a fit."""
    if is_data(value):
        return copy.deepcopy(value)
    return copy.copy(value) if isinstance(value, list | dict | set) else value


def pack_name(value: Any) -> tuple[Any, ...]:
    """Store a caller's value itself, or for a function where to import it from."""
    if value is NotImplemented:
        return ("lost",)
    if _is_plain(value):
        return ("value", value)
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return ("scalar", pack_index(pd.Index([value])))
    if isinstance(value, pd.Series) and value.dtype != np.float16:
        return ("series", pack_index(pd.Index(value)), pack_index(value.index))
    if type(value) in _CONTAINERS:
        return ("items", type(value)(), [pack_name(item) for item in value])
    if type(value) is dict:
        return ("items", {}, [pack_name(item) for item in value.items()])
    if isinstance(value, ModuleType):
        return ("import", value.__name__, None)
    where = ("import", getattr(value, "__module__", "numpy"), getattr(value, "__name__", ""))
    if unpack_name(where) is value:
        return where
    try:
        # As bytes, so that the file still opens where the value's class is gone.
        return ("pickle", pickle.dumps(value, protocol=4))
    except Exception:
        return ("lost",)


def unpack_name(packed: tuple[Any, ...]) -> Any:
    """Undo :func:`pack_name`. What cannot be found becomes ``NotImplemented``."""
    match packed:
        case ("value", value):
            return value
        case ("scalar", values):
            return unpack_index(values)[0]
        case ("series", values, index):
            return pd.Series(unpack_index(values), unpack_index(index))
        case ("items", empty, packed_items):
            items = [unpack_name(item) for item in packed_items]
            lost = any(item is NotImplemented for item in items)
            return NotImplemented if lost else type(empty)(items)
        case ("import", module, name):
            with suppress(ImportError, AttributeError, TypeError, ValueError):
                found = importlib.import_module(module)
                return found if name is None else getattr(found, name)
        case ("pickle", content):
            with suppress(Exception):
                return pickle.loads(content)
    return NotImplemented


def pack_index(index: pd.Index) -> dict[str, Any]:
    """Store an index, or a column wrapped in one."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [pack_index(index.get_level_values(k)) for k in range(index.nlevels)]}
    name = index.name if _is_plain(index.name) else str(index.name)
    if isinstance(index, pd.RangeIndex):
        return {"name": name, "range": (index.start, index.stop, index.step)}
    if isinstance(index, pd.CategoricalIndex):
        categories = pack_index(index.categories)
        return {"name": name, "categories": categories, "codes": np.array(index.codes)}
    if isinstance(index.dtype, pd.DatetimeTZDtype):
        return {"name": name, "values": index.tz_convert(None).to_numpy(), "zone": str(index.tz)}
    values = index.to_numpy()
    if values.dtype == object:
        values = [v if _is_plain(v) else None if v is pd.NA else plain_level(v) for v in values]
    return {"name": name, "values": values}


def unpack_index(packed: dict[str, Any]) -> pd.Index:
    """Undo :func:`pack_index`."""
    if "levels" in packed:
        return pd.MultiIndex.from_arrays([unpack_index(level) for level in packed["levels"]])
    if "range" in packed:
        return pd.RangeIndex(*packed["range"], name=packed["name"])
    if "codes" in packed:
        values = pd.Categorical.from_codes(packed["codes"], unpack_index(packed["categories"]))
        return pd.Index(values, name=packed["name"])
    index = pd.Index(packed["values"], name=packed["name"], tupleize_cols=False)
    return index.tz_localize("UTC").tz_convert(packed["zone"]) if "zone" in packed else index
