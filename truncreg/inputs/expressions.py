"""Evaluate one Python expression of a formula against a table.

Columns are found in the syntax tree and replaced before anything runs. So the columns that an
expression needs are known exactly, and a column named ``C`` does not hide the function ``C``.
"""

import ast
import re
from collections import ChainMap
from collections.abc import Callable, Collection, Mapping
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
_SUMMARIES = {
    "mean",
    "median",
    "std",
    "var",
    "min",
    "max",
    "sum",
    "quantile",
    "percentile",
    "unique",
}
_FROM_R = {
    "factor": "C(x)",
    "relevel": "C(x, Treatment('level'))",
    "ns": "cr(x, df, constraints='center')",
    "sqrt": "np.sqrt(x)",
    "ifelse": "np.where(condition, a, b)",
}


# Takes a name, and whether it is only summarised, as in frame.x.mean().
IsColumn = Callable[[str, bool], bool]


class Categorical(NamedTuple):
    """What ``C(...)`` returns: values that are to be coded as a factor."""

    values: Any
    contrasts: Any = None
    levels: Any = None


def _categorical(data: Any, contrasts: Any = None, *, levels: Any = None) -> Categorical:
    return Categorical(data, contrasts, None if levels is None else list(levels))


_FUNCTIONS: dict[str, Any] = {
    # hashed() is left out: its buckets would be read as numbers.
    **{name: function for name, function in TRANSFORMS.items() if name != "hashed"},
    "C": _categorical,
    "exp10": lambda x: 10.0**x,
}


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
        case ast.Subscript(ast.Name(frame), ast.Constant(str(name))):
            return f"{frame}.{name}"
    return None


def called(node: ast.AST | None) -> str:
    """Return the last name of the function that a node calls, or of the attribute it takes."""
    match node:
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name)) | ast.Attribute(attr=name):
            return name
    return ""


def _bound_by(node: ast.AST) -> set[str]:
    """Return the variables of a lambda or a comprehension, which hide columns inside it."""
    if isinstance(node, ast.Lambda):
        return {a.arg for a in ast.walk(node.args) if isinstance(a, ast.arg)}
    targets = [n for loop in getattr(node, "generators", []) for n in ast.walk(loop.target)]
    return {target.id for target in targets if isinstance(target, ast.Name)}


def _counting(value: Any) -> Any:
    return value * 1 if getattr(getattr(value, "dtype", None), "kind", "") == "b" else value


def _guard_arithmetic(node: ast.BinOp) -> None:
    """Keep an operator from silently meaning something else than in R."""
    if isinstance(node.op, ast.BitXor) and isinstance(node.right, ast.Constant):
        raise DataError("In a Python expression ^ is not a power. Write **, as in I(age ** 2).")
    if isinstance(node.op, ast.Pow):  # integers would wrap around
        node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)
    if isinstance(node.op, ast.Add | ast.Sub):  # NumPy's True + True is True
        node.left = ast.Call(ast.Name("__counting__", ast.Load()), [node.left], [])


class _Rewriter(ast.NodeTransformer):
    def __init__(self, is_column: IsColumn) -> None:
        self.is_column = is_column
        self.columns: list[str] = []
        self.tolerant: set[str] = set()
        self.compared: set[str] = set()
        self.names: set[str] = set()
        self.functions: set[str] = set()
        self.local: set[str] = set()
        self.calls = 0
        self.parents: list[ast.AST] = []

    def _is_column(self, node: ast.AST, name: str, parent: ast.AST | None) -> bool:
        if isinstance(node, ast.Call):
            return True
        if name.split(".")[0] in self.local:
            return False
        return self.is_column(name, called(parent) in _SUMMARIES)

    def visit(self, node: ast.AST) -> ast.AST:
        parent = self.parents[-1] if self.parents else None
        name = _dotted(node)
        is_function = isinstance(parent, ast.Call) and parent.func is node
        if is_function and name:
            self.functions.add(name)
        elif name and self._is_column(node, name, parent):
            self.columns.append(name)
            if called(parent) in _HANDLE_MISSING:
                self.tolerant.add(name)
            operands = [parent.left, *parent.comparators] if isinstance(parent, ast.Compare) else []
            compared = any(isinstance(getattr(x, "value", 0), str) for x in operands)
            if compared or called(parent) == "isin":
                self.compared.add(name)
            as_written = compared or called(parent) in _WANT_TEXT
            return parse(f"__column__({name!r}, {as_written})")
        if isinstance(node, ast.Name):
            self.names.add(node.id)
        outer = self.local
        self.parents.append(node)
        if loops := getattr(node, "generators", None):
            # A comprehension's first iterable is evaluated outside its scope.
            first, loops[0].iter = self.visit(loops[0].iter), ast.Constant(None)
        self.local = outer | _bound_by(node)
        self.generic_visit(node)
        if loops:
            loops[0].iter = first
        self.parents.pop()
        self.local = outer
        if isinstance(node, ast.BinOp):
            _guard_arithmetic(node)
        if isinstance(node, ast.Call):
            # A call's number is the key of its state, so saved results depend on this order.
            bound = [node.func, ast.Constant(self.calls)]
            node.func = ast.Call(ast.Name("__bind__", ast.Load()), bound, [])
            self.calls += 1
        return node


class Expression:
    """An expression with its columns resolved.

    ``required`` are the columns in which a missing value makes a row incomplete: all but those
    that the expression deals with itself, as in ``left.fillna(0)``. ``compared`` are
    those that it compares with text.
    """

    def __init__(self, node: ast.expr, text: str, is_column: IsColumn) -> None:
        self.text = text
        name = _dotted(node)
        is_bare = name and (isinstance(node, ast.Call) or is_column(name, False))
        self.bare = name if is_bare else None
        self.compared: set[str] = set()
        if self.bare:
            self.columns, self.required, self.names = [self.bare], [self.bare], set[str]()
            return
        rewriter = _Rewriter(is_column)
        tree = ast.fix_missing_locations(ast.Expression(rewriter.visit(node)))  # type: ignore[arg-type]
        self.code = compile(tree, "<formula>", "eval")
        self.columns = list(dict.fromkeys(rewriter.columns))
        self.required = [name for name in self.columns if name not in rewriter.tolerant]
        self.names = rewriter.names - set(_FUNCTIONS)
        self.functions, self.compared = rewriter.functions, rewriter.compared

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
        scope |= _FUNCTIONS | {
            "__column__": table.column,
            "__bind__": bind,
            "__counting__": _counting,
        }
        try:
            with np.errstate(all="ignore"):  # the values are checked afterwards
                return eval(self.code, scope)
        except DataError:
            raise
        except NameError as error:
            if error.name in self.functions:
                remedy = _FROM_R.get(error.name)
                raise DataError(
                    f"{self.text!r} calls the unknown function {error.name!r}. "
                    + (f"Write {remedy}." if remedy else "Define or import it first.")
                ) from None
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
        if isinstance(value, pd.Series | pd.DataFrame) and len(value) == len(table):
            if not value.index.equals(pd.RangeIndex(len(table))):
                raise DataError(
                    f"{self.text!r} has an index of its own, so its rows may not match the "
                    "data's. Make it a column first."
                )
            return value
        parts = value.values() if isinstance(value, dict) else [value]
        if all(np.shape(part)[:1] == (len(table),) for part in parts):
            return value
        if self.text.isidentifier():
            raise table.not_found(self.text)
        raise DataError(f"{self.text!r} does not give one value for each of {len(table):,} rows.")


def column_finder(table: Table, names: Mapping[str, Any]) -> IsColumn:
    """Return the test for a column, which adopts the caller's own arrays of the right length.

    An adopted array loses the rows that the table loses, and its index is checked.
    """
    shape = (len(table.frame),)

    def is_column(name: str, summarised: bool) -> bool:
        head, _, rest = name.partition(".")
        value = None if head in _FUNCTIONS or head in table else names.get(head)
        if isinstance(value, pd.DataFrame) and name not in table.frame.columns:
            if summarised or rest not in value.columns:
                return False
            table.add(name, value[rest])
        elif isinstance(value, np.ndarray | pd.Series) and not rest and value.shape == shape:
            table.add(name, value)
        return name in table

    return is_column


def column_among(known: Collection[str], names: Mapping[str, Any]) -> IsColumn:
    """Return the test for the columns that a fit used."""

    def is_column(name: str, summarised: bool) -> bool:
        return name in known and not (summarised and "." in name and name.split(".")[0] in names)

    return is_column
