"""Put hooks around the operators that would hide a blank, or compare a label with a number.

This comes after the other rewritings, since a saved result depends on the tree that they leave.
"""

import ast
import copy

from truncreg.inputs.blanks import HANDLE_BLANKS
from truncreg.inputs.syntax import hook, postponed

_COMPARISONS = {
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
}


def _following(node: ast.expr, sources: list[ast.expr]) -> ast.Call:
    listing = ast.List(copy.deepcopy(sources), ast.Load())
    return hook("__following__", node, node, postponed(listing))


def _columns_in(node: ast.AST) -> list[ast.expr]:
    calls = [part for part in ast.walk(node) if isinstance(part, ast.Call)]
    return [call for call in calls if getattr(call.func, "id", "") == "__column__"]


def _handles_blanks(node: ast.AST) -> bool:
    parts = ast.walk(node)
    return any(
        {getattr(part, "attr", ""), getattr(part, "arg", "")} & HANDLE_BLANKS for part in parts
    )


class Guard(ast.NodeTransformer):
    """Call the hooks of :class:`~truncreg.inputs.blanks.Blanks`."""

    def visit(self, node: ast.AST) -> ast.AST:
        self.generic_visit(node)
        match node:
            case ast.Compare(left, [operator], [right]) if type(operator) in _COMPARISONS:
                return hook("__compare__", node, _COMPARISONS[type(operator)], left, right)
            case ast.BinOp(left, ast.Mult(), right):
                return hook("__times__", node, left, right)
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr(), right):
                node.left = hook("__condition__", node, left)
                node.right = hook("__condition__", node, right)
            case ast.UnaryOp(ast.Invert(), operand):
                node.operand = hook("__condition__", node, operand)
            case ast.Attribute(ast.Attribute(source, "cat") | source, "codes"):
                return _following(node, [source])
            case ast.Attribute(ast.Attribute(source, "dt"), name) if name.startswith("is_"):
                return _following(node, [source])
            case ast.Call(ast.Call(args=[ast.Attribute(ast.Attribute(source, "str")), _, _])):
                if not any(keyword.arg in HANDLE_BLANKS for keyword in node.keywords):
                    return _following(node, [source])
            case ast.Attribute(source, "str"):
                node.value = hook("__text__", node, source)
            case ast.ListComp() if not _handles_blanks(node):
                return _following(node, _columns_in(node))
        return node
