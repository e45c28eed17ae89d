"""Dataclasses to plain state and back: built-in values and NumPy arrays alone."""

import dataclasses
from typing import Any, ClassVar

import pandas as pd

from truncreg.inference.bootstrap import Replicates
from truncreg.inputs.packing import pack_index, pack_name, unpack_index, unpack_name

State = dict[str, Any]


class Stored:
    """A frozen dataclass that is saved, field by field, under its class's name.

    A new field needs a default, or a migration. So does any change of name.
    """

    kinds: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls) -> None:
        Stored.kinds.setdefault(cls.__name__, cls)


def to_state(value: Any) -> Any:
    """Turn a value into plain state. What is not plain becomes a dict that names its ``kind``."""
    if isinstance(value, Stored) and dataclasses.is_dataclass(value):
        fields = {f.name: to_state(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"kind": type(value).__name__, **fields}
    if isinstance(value, Replicates):
        return {"kind": "Replicates", **value._asdict()}
    if isinstance(value, pd.Index):
        return {"kind": "Index", **pack_index(value)}
    if type(value) in (list, tuple):
        return type(value)(map(to_state, value))
    if callable(value) or value is NotImplemented:
        return {"kind": "Function", "packed": pack_name(value)}
    return value


def from_state(state: Any) -> Any:
    """Undo :func:`to_state`."""
    if type(state) in (list, tuple):
        return type(state)(map(from_state, state))
    if not isinstance(state, dict):
        return state
    if state["kind"] == "Index":
        return unpack_index(state)
    if state["kind"] == "Function":
        return unpack_name(state["packed"])
    kind = Replicates if state["kind"] == "Replicates" else Stored.kinds[state["kind"]]
    return kind(**{name: from_state(value) for name, value in state.items() if name != "kind"})
