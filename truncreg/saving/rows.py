"""The caller's rows, labels and names as plain values."""

import importlib
from dataclasses import fields, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from truncreg.inputs.coding import Coding
from truncreg.inputs.columns import Levels, plain_level
from truncreg.inputs.design import Design
from truncreg.inputs.study import Study
from truncreg.inputs.surv import FIELDS, Surv
from truncreg.inputs.table import Table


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


def pack_name(value: Any) -> tuple[Any, ...]:
    """Store a caller's value itself if it is plain, or else where to import it from."""
    if _is_plain(value):
        return ("value", value)
    if isinstance(value, ModuleType):
        return ("import", value.__name__, None)
    where = ("import", getattr(value, "__module__", "numpy"), getattr(value, "__name__", ""))
    return where if unpack_name(where) is value else ("lost",)


def unpack_name(packed: tuple[Any, ...]) -> Any:
    """Undo :func:`pack_name`. What cannot be found becomes ``NotImplemented``."""
    if packed[0] == "import":
        try:
            module = importlib.import_module(packed[1])
            return module if packed[2] is None else getattr(module, packed[2])
        except (ImportError, AttributeError):
            pass
    return packed[1] if packed[0] == "value" else NotImplemented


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


def pack_design(design: Design) -> dict[str, Any]:
    """Store a design."""
    state = {field.name: getattr(design, field.name) for field in fields(design)}
    return state | {"context": {k: pack_name(value) for k, value in design.context.items()}}


def unpack_design(state: dict[str, Any]) -> Design:
    """Undo :func:`pack_design`."""
    return replace(
        Design(**state), context={k: unpack_name(v) for k, v in state["context"].items()}
    )


def pack_study(study: Study) -> dict[str, Any]:
    """Store the rows, with only those of the caller's columns that the design uses."""
    response, table = study.response, study.table
    return {
        "response": {field: getattr(response, field) for field in FIELDS},
        "response_names": response.names,
        "closed": response.closed,
        "unit": response.unit,
        "labels": pack_index(study.labels),
        "strata": None if study.strata is None else tuple(study.strata),
        "columns": {
            name: pack_index(pd.Index(table.column(name))) for name in study.design.columns or []
        },
        **{
            name: getattr(study, name)
            for name in ("exog", "weights", "groups", "offset", "extras", "n_missing", "formula")
        },
    }


def unpack_study(state: dict[str, Any], design: Design) -> Study:
    """Undo :func:`pack_study`. The rows were checked when they were read."""
    labels = unpack_index(state["labels"])
    response = Surv.__new__(Surv)
    vars(response).update(state["response"], names=state["response_names"], labels=labels)
    response.closed, response.unit, response.labelled = state["closed"], state["unit"], True
    columns = {name: unpack_index(column).array for name, column in state["columns"].items()}
    return Study(
        response, state["exog"], design, state["weights"], Table(pd.DataFrame(columns, labels)),
        state["strata"] and Levels(*state["strata"]), state["groups"], state["offset"],
        state["extras"], state["n_missing"], state["formula"],
    )  # fmt: skip


def pack_rows(coding: Coding, study: Study | None) -> dict[str, Any]:
    """Store how a model codes rows, and its own rows if it still has them."""
    return {
        "design": pack_design(coding.design),
        "study": None if study is None else pack_study(study),
        "formula": coding.formula,
        "response": coding.time_name,
        "strata_levels": coding.strata_levels,
        "has_offset": coding.has_offset,
    }


def unpack_rows(state: dict[str, Any]) -> tuple[Coding, Study | None]:
    """Undo :func:`pack_rows`."""
    design = unpack_design(state["design"])
    coding = Coding(
        design, state["formula"], state["response"], state["strata_levels"], state["has_offset"]
    )
    return coding, None if state["study"] is None else unpack_study(state["study"], design)
