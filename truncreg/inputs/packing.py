"""Reduce a caller's values to built-in ones and NumPy arrays, which any later version can load."""

import copy
import importlib
import pickle
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from truncreg.inputs.columns import plain_level
from truncreg.inputs.zones import is_usable, zone_from_text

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


@dataclass(frozen=True)
class _Unsaved:
    """A value that no file can hold, such as a lambda. A copy keeps it, and a pickle drops it."""

    value: object

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return tuple, ()

    def __deepcopy__(self, memo: dict[int, object]) -> "_Unsaved":
        return self


def pack_name(value: Any) -> tuple[Any, ...]:
    """Store a caller's value itself, or for a function where to import it from."""
    if value is NotImplemented:
        return ("lost",)
    if _is_plain(value):
        return ("value", value)
    if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
        return ("scalar", pack_index(pd.Index([value])))
    if isinstance(value, pd.Series) and value.dtype != np.float16:
        return ("series", pack_column(value), pack_index(value.index))
    if isinstance(value, pd.Index):
        return ("index", pack_index(value))
    if type(value) in _CONTAINERS:
        return ("items", type(value)(), [pack_name(item) for item in value])
    if type(value) is dict:
        return ("items", {}, [pack_name(item) for item in value.items()])
    if isinstance(value, ModuleType):
        return ("import", value.__name__, None)
    where = ("import", getattr(value, "__module__", "numpy"), getattr(value, "__name__", ""))
    if unpack_name(where) is value:
        return where
    return _pickled(value)


def _pickled(value: object) -> tuple[Any, ...]:
    """Store a value as bytes, so that the file still opens where the value's class is gone."""
    try:
        return ("pickle", pickle.dumps(value, protocol=4))
    except Exception:
        return ("lost", _Unsaved(value))


def unpack_name(packed: tuple[Any, ...]) -> Any:
    """Undo :func:`pack_name`. What cannot be found becomes ``NotImplemented``."""
    match packed:
        case ("value", value) | ("lost", _Unsaved(value)):
            return value
        case ("scalar", values):
            return unpack_index(values)[0]
        case ("index", values):
            return unpack_index(values)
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


def pack_column(column: pd.Series) -> dict[str, Any]:
    """Store a column's values, which :func:`unpack_index` gives back."""
    return pack_index(pd.Index(column, dtype=column.dtype))


def pack_index(index: pd.Index) -> dict[str, Any]:
    """Store an index."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [pack_index(index.get_level_values(k)) for k in range(index.nlevels)]}
    packed = {"name": index.name if _is_plain(index.name) else str(index.name)}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None:
        packed["freq"] = _pickled(index.freq)
    return packed | _pack_values(index)


def _pack_values(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return {"range": (index.start, index.stop, index.step)}
    if isinstance(index, pd.CategoricalIndex):
        categories = pack_index(index.categories)
        return {"categories": categories, "codes": np.array(index.codes), "ordered": index.ordered}
    if isinstance(index, pd.PeriodIndex):
        return {"ordinals": np.array(index.asi8), "period": index.freqstr}
    if isinstance(index, pd.IntervalIndex):
        return {"ends": [pack_index(index.left), pack_index(index.right)], "closed": index.closed}
    if isinstance(index.dtype, pd.DatetimeTZDtype):
        instants = index.tz_convert(None).to_numpy()
        return {"values": instants, "zone": str(index.tz), "tzinfo": _pickled(index.tz)}
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return {"values": index.to_numpy()}
    return _pack_objects(index.astype(object)) | {"dtype": _pickled(index.dtype)}


def _pack_objects(index: pd.Index) -> dict[str, Any]:
    """Store labels of any type, each with the text that stands in if its class is gone."""
    labels = index.tolist()
    others = [k for k, label in enumerate(labels) if not _is_plain(label)]
    if len(others) == len(labels) and (typed := index.infer_objects()).dtype != object:
        return _pack_values(typed)
    packed = {k: pack_name(labels[k]) for k in others}
    for k in others:
        labels[k] = None if labels[k] is pd.NA else plain_level(labels[k])
    return {"values": labels, "objects": packed}


def unpack_index(packed: dict[str, Any]) -> pd.Index:
    """Undo :func:`pack_index`."""
    if "levels" in packed:
        return pd.MultiIndex.from_arrays([unpack_index(level) for level in packed["levels"]])
    index = _unpack_values(packed)
    index.name = packed["name"]
    if (dtype := unpack_name(packed.get("dtype", ()))) is not NotImplemented:
        index = index.astype(dtype)
    if (freq := unpack_name(packed.get("freq", ()))) is not NotImplemented:
        with suppress(ValueError):  # the zone was lost, and its days with it
            index = type(index)(index, freq=freq)
    return index


def _unpack_values(packed: dict[str, Any]) -> pd.Index:
    if "range" in packed:
        return pd.RangeIndex(*packed["range"])
    if "codes" in packed:
        dtype = pd.CategoricalDtype(
            unpack_index(packed["categories"]), packed.get("ordered", False)
        )
        return pd.Index(pd.Categorical.from_codes(packed["codes"], dtype=dtype))
    if "ordinals" in packed:
        return pd.PeriodIndex.from_ordinals(packed["ordinals"], freq=packed["period"])
    if "ends" in packed:
        return pd.IntervalIndex.from_arrays(*map(unpack_index, packed["ends"]), packed["closed"])
    if "objects" in packed:
        labels = list(packed["values"])
        for k, stored in packed["objects"].items():
            if (label := unpack_name(stored)) is not NotImplemented:
                labels[k] = label
        return pd.Index(labels, dtype=object, tupleize_cols=False)
    index = pd.Index(packed["values"], tupleize_cols=False)
    if "zone" not in packed:
        return index
    zone = unpack_name(packed.get("tzinfo", ()))
    if not is_usable(zone):
        zone = zone_from_text(packed["zone"])
    return index.tz_localize("UTC").tz_convert(zone)
