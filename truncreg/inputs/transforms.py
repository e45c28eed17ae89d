"""The functions that a formula can call by name, and the operators that need care."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from truncreg.errors import Caution, DataError
from truncreg.inputs.columns import as_levels, as_series, crossed
from truncreg.inputs.dates import as_date, difference
from truncreg.inputs.encoding import refuse_too_wide
from truncreg.inputs.packing import is_data

_BASES = ("bs", "cr", "cs", "cc", "poly")
_SAME_MEANING = ("math", "numpy", "patsy", "formulaic")


class Categorical(NamedTuple):
    """What ``C(...)`` returns: values that are to be coded as a factor."""

    values: Any
    contrasts: Any = None
    levels: Any = None


def _categorical(data: Any, contrasts: Any = None, *, levels: Any = None) -> Categorical:
    return Categorical(data, contrasts, None if levels is None else list(levels))


def _strata(*parts: Any) -> Categorical:
    """Make a factor of the strata, for use in an interaction."""
    if len(parts) == 1:
        return parts[0] if isinstance(parts[0], Categorical) else Categorical(parts[0])
    values = [part.values if isinstance(part, Categorical) else part for part in parts]
    codes, cells = crossed([as_levels(as_series(value, "strata")) for value in values])
    # New rows may hold 1.0 where the fitted ones held 1.
    names = [", ".join(str(level).removesuffix(".0") for level in cell) for cell in cells]
    return Categorical(pd.Categorical.from_codes(codes, names))


FUNCTIONS: dict[str, Any] = {
    # hashed() is left out: its buckets would be read as numbers.
    **{name: function for name, function in TRANSFORMS.items() if name != "hashed"},
    "C": _categorical,
    "strata": _strata,
    "exp10": lambda x: 10.0**x,
}


def is_callers(name: str, names: Mapping[str, Any]) -> bool:
    """Say whether a name that is not being called is the caller's, as in ``I(x - center)``."""
    if name not in FUNCTIONS:
        return name in names
    is_function = callable(FUNCTIONS[name]) and not isinstance(FUNCTIONS[name], type)
    return is_function and names.get(name) is not None and is_data(names[name])


def warn_of_hidden(functions: set[str], names: Mapping[str, Any]) -> None:
    """Warn where the formula calls a transform, and the caller has another function so named."""
    for name in sorted(functions & FUNCTIONS.keys()):
        own = names.get(name)
        library = str(getattr(own, "__module__", "")).split(".")[0]
        if callable(own) and not isinstance(own, np.ufunc) and library not in _SAME_MEANING:
            Caution(
                "hidden-function",
                f"In a formula, {name}() is the built-in transform, not your own function of "
                "that name. To use yours, give it another name.",
            ).warn()


def with_state(function: Callable[..., Any], name: str, state: dict[str, Any]) -> Any:
    """Tie a transform to what it learns, and refuse a basis that is too wide to build."""

    def call(*args: Any, **options: Any) -> Any:
        if name in _BASES:
            knots = np.size(options.get("knots", ()))
            for width in (*args[1:2], options.get("df"), options.get("degree"), knots):
                if isinstance(width, int | np.integer):
                    refuse_too_wide(int(width), f"{name}()", "Use fewer degrees of freedom.")
        return function(*args, _state=state, **options)

    return call


def is_boolean(value: Any) -> bool:
    """Say whether a value is a condition."""
    return isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b"


def plus(left: Any, right: Any) -> Any:
    """Add, and count conditions, where NumPy's True + True would be True."""
    return (left * 1 if is_boolean(left) else left) + right


def minus(left: Any, right: Any) -> Any:
    """Subtract, and read text as dates."""
    if is_boolean(left):
        return left * 1 - right
    return difference(as_date(left, beside=right), as_date(right, beside=left))


def caret(left: Any, right: Any) -> Any:
    """Allow the exclusive or of conditions. Between numbers, a power was meant."""
    if not (is_boolean(left) and is_boolean(right)):
        raise DataError("In a Python expression ^ is not a power. Write **, as in I(age ** 2).")
    return left ^ right
