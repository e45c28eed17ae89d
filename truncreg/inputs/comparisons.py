"""Compare labels with numbers, which pandas would call unequal in every row."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import DataError, listed
from truncreg.inputs.columns import as_levels, numbers_in

OPERATORS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
_FUNCTIONS = {*OPERATORS, "isin", "between", "equal", "not_equal"}
_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean")


def _holds(value: Any) -> str:
    """Say whether a value holds only "numbers" or only "text", or else return ""."""
    if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        value = value.dtype.categories
    elif isinstance(value, set | frozenset | range):
        value = list(value)
    elif pd.api.types.is_scalar(value):
        value = [value]
    elif not isinstance(value, list | tuple | np.ndarray | pd.Series | pd.Index):
        return ""
    kind = pd.api.types.infer_dtype(value, skipna=True)
    if kind == "string":
        return "text"
    return "numbers" if kind in _NUMBERS else ""


def _as_numbers(text: Any, other: Any, refuse: bool) -> Any:
    single = isinstance(text, str)
    column = text
    if single:
        column = pd.Series([text])
    elif not isinstance(text, pd.Series):
        column = pd.Series(list(text))
    numbers = numbers_in(column)
    if numbers is not None:
        return numbers.iloc[0] if single else numbers
    if not refuse or np.all(pd.isna(other)):
        return text
    labels = as_levels(column).levels
    if isinstance(text, pd.Series):
        name = text.name or "column"
        raise DataError(
            f"{name!r} holds the labels {listed(labels)}, but is compared with a number, which no "
            f"label equals. Compare it with a label, as in ({name} != {labels[0]!r})."
        )
    raise DataError(
        f"{getattr(other, 'name', None) or 'A column'!r} holds numbers, but is compared with the "
        f"text {listed(labels)}, which no number equals. Compare it with one of its codes."
    )


def comparable(left: Any, right: Any, refuse: bool) -> tuple[Any, Any]:
    """Read text beside numbers as numbers. Other text there is an error if ``refuse``."""
    if not (isinstance(left, pd.Series) or isinstance(right, pd.Series)):
        return left, right
    kinds = _holds(left), _holds(right)
    if kinds == ("text", "numbers"):
        return _as_numbers(left, right, refuse), right
    if kinds == ("numbers", "text"):
        return left, _as_numbers(right, left, refuse)
    return left, right


def comparing(function: Any, name: str, refuse: bool) -> Callable[..., Any]:
    """Return a call such as ``status.isin([1, 2])``, made to read its two sides alike."""
    if name not in _FUNCTIONS:
        return function
    subject = getattr(function, "__self__", None)

    def call(*args: Any, **options: Any) -> Any:
        if isinstance(subject, pd.Series) and args:
            column, other = comparable(subject, args[0], refuse)
            return getattr(column, name)(other, *args[1:], **options)
        if len(args) > 1:
            return function(*comparable(args[0], args[1], refuse), *args[2:], **options)
        return function(*args, **options)

    return call
