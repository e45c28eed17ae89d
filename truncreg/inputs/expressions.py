"""Evaluate one Python expression of a formula against a table.

Columns are found in the syntax tree and replaced before anything runs. So the columns that an
expression needs are known exactly, and a column named ``C`` does not hide the function ``C``.
"""

import ast
import re
from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from truncreg.errors import DataError, calling_frame
from truncreg.inputs.columns import is_text
from truncreg.inputs.table import Table

_QUOTED = re.compile(r"""('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")|`([^`]*)`""")
_HANDLE_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_WANT_TEXT = {"C", "strata", "cluster", "str", "isin", "map", "replace", "astype"}


class Categorical(NamedTuple):
    """What ``C(...)`` returns: values that are to be coded as a factor."""

    values: Any
    contrasts: Any = None
    levels: Any = None


def _categorical(data: Any, contrasts: Any = None, *, levels: Any = None) -> Categorical:
    return Categorical(data, contrasts, levels)


_FUNCTIONS: dict[str, Any] = {**TRANSFORMS, "C": _categorical, "exp10": lambda x: 10.0**x}


def caller_names() -> Mapping[str, Any]:
    """Return the names that are visible where the user called the package."""
    frame, _ = calling_frame()
    return ChainMap(frame.f_locals, frame.f_globals)


def parse(source: str) -> ast.expr:
    """Parse an expression, in which backticks quote a column's name."""
    python = _QUOTED.sub(lambda found: found[1] or f"Q({found[2]!r})", source)
    try:
        return ast.parse(python.strip(), mode="eval").body
    except SyntaxError as error:
        raise DataError(f"Cannot read {source.strip()!r} in the formula: {error.msg}.") from None


def _dotted(node: ast.AST) -> str | None:
    """Return the column name that a node could stand for."""
    match node:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
            return name
        case ast.Attribute(ast.Name() | ast.Attribute() as value, attribute):
            head = _dotted(value)
            return head and f"{head}.{attribute}"
    return None


def called(node: ast.AST | None) -> str:
    """Return the last name of the function that a node calls, or of the attribute it takes."""
    match node:
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name)) | ast.Attribute(attr=name):
            return name
    return ""


class _Rewriter(ast.NodeTransformer):
    def __init__(self, is_column: Callable[[str], bool]) -> None:
        self.is_column = is_column
        self.columns: list[str] = []
        self.tolerant: set[str] = set()
        self.names: set[str] = set()
        self.calls = 0
        self.parents: list[ast.AST] = []

    def visit(self, node: ast.AST) -> ast.AST:
        parent = self.parents[-1] if self.parents else None
        name = _dotted(node)
        is_function = isinstance(parent, ast.Call) and parent.func is node
        if name and not is_function and (isinstance(node, ast.Call) or self.is_column(name)):
            self.columns.append(name)
            if called(parent) in _HANDLE_MISSING:
                self.tolerant.add(name)
            as_written = called(parent) in _WANT_TEXT or (
                isinstance(parent, ast.Compare)
                and any(isinstance(getattr(x, "value", 0), str) for x in parent.comparators)
            )
            return parse(f"__column__({name!r}, {as_written})")
        if isinstance(node, ast.Name):
            self.names.add(node.id)
        self.parents.append(node)
        self.generic_visit(node)
        self.parents.pop()
        if isinstance(node, ast.Call):
            # A call's number is the key of its state, so saved results depend on this order.
            bound = [node.func, ast.Constant(self.calls)]
            node.func = ast.Call(ast.Name("__bind__", ast.Load()), bound, [])
            self.calls += 1
        return node


class Expression:
    """An expression with its columns resolved.

    ``required`` are the columns in which a missing value makes a row incomplete: all but those
    that the expression deals with itself, as in ``left.fillna(0)``.
    """

    def __init__(self, node: ast.expr, text: str, is_column: Callable[[str], bool]) -> None:
        self.text = text
        name = _dotted(node)
        self.bare = name if name and (isinstance(node, ast.Call) or is_column(name)) else None
        if self.bare:
            self.columns, self.required, self.names = [self.bare], [self.bare], set[str]()
            return
        rewriter = _Rewriter(is_column)
        tree = ast.fix_missing_locations(ast.Expression(rewriter.visit(node)))  # type: ignore[arg-type]
        self.code = compile(tree, "<formula>", "eval")
        self.columns = list(dict.fromkeys(rewriter.columns))
        self.required = [name for name in self.columns if name not in rewriter.tolerant]
        self.names = rewriter.names - set(_FUNCTIONS)

    def evaluate(
        self,
        table: Table,
        names: Mapping[str, Any],
        state: dict[int, dict[str, Any]] | None = None,
        as_written: bool = False,
    ) -> Any:
        """Compute the value. Stateful transforms learn into ``state``, or reuse what it holds."""
        if self.bare:
            return table.column(self.bare, as_written)
        learned = {} if state is None else state

        def bind(function: Any, index: int) -> Any:
            if not getattr(function, "__is_stateful_transform__", False):
                return function
            return lambda *a, **k: function(*a, _state=learned.setdefault(index, {}), **k)

        scope = {name: names[name] for name in self.names if name in names}
        scope |= _FUNCTIONS | {"__column__": table.column, "__bind__": bind}
        try:
            with np.errstate(all="ignore"):  # the values are checked afterwards
                return eval(self.code, scope)
        except DataError:
            raise
        except NameError as error:
            raise table.not_found(error.name or self.text) from None
        except Exception as error:
            raise DataError(
                f"Cannot evaluate {self.text!r}: {error}.{self._hint(table)}"
            ) from error

    def _hint(self, table: Table) -> str:
        for name in self.columns:
            if is_text(table.column(name)):
                return f" {name!r} holds text: convert it with pd.to_numeric or pd.to_datetime."
        return ""

    def per_row(self, value: Any, table: Table) -> Any:
        """Check that a value has one entry per row, and not a name that is something else."""
        if isinstance(value, dict | pd.Series) or np.shape(value)[:1] == (len(table),):
            return value
        if self.text.isidentifier():
            raise table.not_found(self.text)
        raise DataError(f"{self.text!r} does not give one value for each of {len(table):,} rows.")


def column_finder(table: Table, names: Mapping[str, Any]) -> Callable[[str], bool]:
    """Return the test for a column, which adopts the caller's own arrays of the right length."""

    def is_column(name: str) -> bool:
        if name in table:
            return True
        value = None if name in _FUNCTIONS else names.get(name)
        if isinstance(value, np.ndarray | pd.Series) and value.shape == (len(table.frame),):
            table.add(name, value)
            return True
        return False

    return is_column
