"""Read a Python expression of a formula, and replace the columns in its syntax tree.

So the columns that an expression needs are known exactly before anything runs, and a column named
``C`` does not hide the function ``C``. Names between double underscores are the evaluator's hooks.
"""

import ast
import re
from collections.abc import Callable
from typing import Literal

from truncreg.errors import DataError
from truncreg.inputs.columns import decoded
from truncreg.inputs.transforms import FUNCTIONS

SUMMARIES = {
    *("mean", "median", "mode", "std", "var", "sem", "min", "max", "sum", "average", "ptp"),
    *("quantile", "percentile", "unique", "nunique", "value_counts", "count", "len"),
    *("nanmean", "nanmedian", "nanstd", "nanvar", "nanmin", "nanmax", "nansum"),
    *("nanquantile", "nanpercentile"),
}
_QUOTED = re.compile(r"""('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")|`([^`]*)`""")
_WANT_TEXT = {"C", "strata", "cluster", "str", "isin", "map", "replace", "astype"}
_OPERATORS = {ast.Add: "__plus__", ast.Sub: "__minus__", ast.BitXor: "__caret__"}

# A name gives a value to each row, or is summarised as in frame.x.mean(), or is a table in which
# values are looked up, as in mother.map(score).
Role = Literal["rows", "summarised", "lookup"]
IsColumn = Callable[[str, Role], bool]


def parse(source: str) -> ast.expr:
    """Parse an expression, in which backticks quote a column's name."""
    python = _QUOTED.sub(lambda found: found[1] or f"Q({found[2]!r})", source)
    try:
        return ast.parse(python.strip(), mode="eval").body
    except SyntaxError as error:
        raise DataError(f"Cannot read {source.strip()!r} in the formula: {error.msg}.") from None


def dotted(node: ast.AST) -> str | None:
    """Return the column name that a node could stand for."""
    match node:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
            return name
        case ast.Attribute(ast.Name() | ast.Attribute() as value, attribute):
            head = dotted(value)
            return None if head is None else f"{head}.{attribute}"
        case ast.Subscript(ast.Name(frame), ast.Constant(str(name))):
            return f"{frame}.{name}"
    return None


def called(node: ast.AST | None) -> str:
    """Return the last name of the function that a node calls, or of the attribute it takes."""
    match node:
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name)) | ast.Attribute(attr=name):
            return name
    return ""


def bound_by(node: ast.AST) -> set[str]:
    """Return the variables of a lambda or a comprehension, which hide columns inside it."""
    if isinstance(node, ast.Lambda):
        return {a.arg for a in ast.walk(node.args) if isinstance(a, ast.arg)}
    targets = [n for loop in getattr(node, "generators", []) for n in ast.walk(loop.target)]
    return {target.id for target in targets if isinstance(target, ast.Name)}


def hook(name: str, place: ast.AST, *arguments: ast.expr | str | int) -> ast.Call:
    """Return a call to one of the evaluator's hooks, at another node's place in the source."""
    nodes = [a if isinstance(a, ast.expr) else ast.Constant(a) for a in arguments]
    return ast.copy_location(ast.Call(ast.Name(name, ast.Load()), nodes, []), place)


def postponed(node: ast.expr) -> ast.Lambda:
    """Return a function of no arguments that evaluates a node."""
    return ast.Lambda(ast.arguments([], [], None, [], [], None, []), node)


def _is_lookup(node: ast.AST, parent: ast.AST | None) -> bool:
    match parent:
        case ast.Call(ast.Attribute(ast.Name("np" | "numpy"), function), arguments):
            return function in ("isin", "interp", "digitize") and node in arguments[1:]
        case ast.Call(ast.Attribute(attr="map" | "isin" | "replace")):
            return True
        case ast.Subscript(slice=ast.Constant(int())):
            return True
    return False


def _wants_text(parent: ast.AST | None) -> bool:
    if isinstance(parent, ast.Call) and called(parent) == "to_datetime":
        # Without a format, pandas would guess one from the first row.
        return any(keyword.arg == "format" for keyword in parent.keywords)
    return called(parent) in _WANT_TEXT


class Rewriter(ast.NodeTransformer):
    """Put hooks in the place of columns, transforms and operators, and note what was found."""

    def __init__(self, is_column: IsColumn) -> None:
        self.is_column = is_column
        self.columns: list[str] = []
        self.compared: set[str] = set()
        self.subtracted: set[str] = set()
        self.functions: set[str] = set()
        self.called: set[str] = set()  # the last names of all calls, methods included
        self.local: set[str] = set()
        self.calls = 0
        self.parents: list[ast.AST] = []

    def visit(self, node: ast.AST) -> ast.AST:
        parent = self.parents[-1] if self.parents else None
        name = dotted(node)
        if name and isinstance(parent, ast.Call) and parent.func is node:
            self.functions.add(name)
        elif name and name.split(".")[0] not in self.local:
            role = self._role(node, name, parent)
            if isinstance(node, ast.Call) or self.is_column(name, role):
                return self._column(node, name, role, parent)
        self._visit_children(node)
        return self._rewritten(node)

    def _role(self, node: ast.AST, name: str, parent: ast.AST | None) -> Role:
        if _is_lookup(node, parent):
            return "lookup"
        indexed = isinstance(parent, ast.Subscript) and parent.value is node
        if indexed and dotted(parent.slice) and not self.is_column(name, "lookup"):  # type: ignore[union-attr]
            return "lookup"
        return "summarised" if called(parent) in SUMMARIES else "rows"

    def _column(self, node: ast.AST, name: str, role: Role, parent: ast.AST | None) -> ast.AST:
        self.columns.append(name)
        if role == "lookup":
            return hook("__whole__", node, name)
        operands = []
        if isinstance(parent, ast.Compare):
            operands = [parent.left, *parent.comparators]
        compared = any(isinstance(getattr(x, "value", 0), str | bytes) for x in operands)
        if compared or called(parent) == "isin":
            self.compared.add(name)
        for above, below in zip(self.parents, [*self.parents[1:], node], strict=False):
            match above:
                case ast.BinOp(op=ast.Sub() | ast.Div(), right=right) if right is below:
                    self.subtracted.add(name)
        return hook("__column__", node, name, compared or _wants_text(parent))

    def _visit_children(self, node: ast.AST) -> None:
        outer = self.local
        self.parents.append(node)
        if loops := getattr(node, "generators", None):
            # A comprehension's first iterable is evaluated outside its scope.
            first = self.visit(loops[0].iter)
            loops[0].iter = ast.Constant(None)
        self.local = outer | bound_by(node)
        self.generic_visit(node)
        if loops:
            loops[0].iter = first
        self.parents.pop()
        self.local = outer

    def _rewritten(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Call):
            self.calls += 1
            self.called.add(called(node))
        match node:
            case ast.Constant(bytes(value)):
                node.value = decoded(value)
            case ast.Call(ast.Attribute(ast.Attribute(text, "str"), "decode")):
                return text  # bytes were decoded when they were read
            case ast.Attribute(ast.Call(ast.Name("__column__")) as column, "index"):
                return hook("__labels__", node, column)
            case ast.BinOp(left, ast.Pow()):  # integers would wrap around
                node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), left)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return hook(_OPERATORS[type(operator)], node, left, right)
            case ast.Call(callee):
                if isinstance(callee, ast.Name) and callee.id in FUNCTIONS.keys() - self.local:
                    callee = hook("__transform__", callee, callee.id)
                # A call's number is the key of its state, so saved results depend on this order.
                node.func = hook("__bind__", node, callee, self.calls - 1, called(node))
        return node
