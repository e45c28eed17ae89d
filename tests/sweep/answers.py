"""Calling a recipe, and comparing two of its answers."""

import dataclasses
import traceback
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import truncreg as tr

PACKAGE = Path(tr.__file__).parent
RTOL = 1e-5
ATOL = 1e-7


class Refusal(NamedTuple):
    kind: type
    message: str


def is_our_own(error):
    """Tell a refusal that the package wrote from an error that it ran into."""
    if isinstance(error, tr.DataError | tr.EstimationError):
        return True
    origin = traceback.extract_tb(error.__traceback__)[-1]
    return Path(origin.filename).is_relative_to(PACKAGE) and origin.line.startswith("raise ")


def answer(call, *args):
    """Return a value or a Refusal. Any other exception or warning is raised."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", tr.TruncationWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            return call(*args)
        except Exception as error:
            if not is_our_own(error):
                raise
            return Refusal(type(error), str(error))


def parts(value, path=""):
    """Yield the arrays that make up any answer, each with a path that says where it was."""
    if isinstance(value, Refusal):
        yield f"{path} refused", np.array(value.kind.__name__)
    elif isinstance(value, Axes):
        yield from parts([line.get_xydata() for line in value.lines], f"{path} line")
    elif isinstance(value, pd.DataFrame):
        yield from parts(value.index, f"{path} index")
        yield from parts(dict(value.reset_index(drop=True).items()), path)
    elif isinstance(value, pd.Series):
        yield from parts(value.index, f"{path} index")
        yield path, value.infer_objects().to_numpy()
    elif isinstance(value, pd.MultiIndex):
        yield from parts([value.get_level_values(k) for k in range(value.nlevels)], path)
    elif dataclasses.is_dataclass(value):
        yield from parts(vars(value), path)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from parts(item, f"{path}[{key!r}]")
    elif isinstance(value, list | tuple):
        yield from parts(dict(enumerate(value)), path)
    else:
        yield path, np.asarray(value)


def difference(first, second):
    """Say where two answers first differ, or return None."""
    ones = dict(parts(first))
    others = dict(parts(second))
    if list(ones) != list(others):
        return f"\n{first}\nagainst\n{second}"
    for path, one in ones.items():
        other = others[path]
        if one.shape != other.shape:
            return f"{path} has shape {one.shape} against {other.shape}"
        if one.dtype.kind in "iuf" and other.dtype.kind in "iuf":
            same = np.isclose(one, other, RTOL, ATOL, equal_nan=True)
        else:
            same = (one == other) | (pd.isna(one) & pd.isna(other))
        if not np.all(same):
            return f"{path} has {one[~same][:3]} against {other[~same][:3]}"
    return None
