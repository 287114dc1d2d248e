"""Numbers, text and tuples in Python's spelling. They are parsed, and never evaluated."""

import ast
import math
import sys
import warnings

_SHELL_SPELLINGS = {"true": True, "false": False}


def parse_literal(text: str) -> object:
    """A number, a tuple, None or the like where the text is one; otherwise the text."""
    if text in _SHELL_SPELLINGS:
        return _SHELL_SPELLINGS[text]
    try:
        return literal_value(parse_expression(text))
    except ValueError:
        return text


def parse_expression(text: str) -> ast.expr:
    """The syntax tree of one expression. Whatever is wrong with the text raises ValueError."""
    try:
        with warnings.catch_warnings():
            # Python warns of outdated spellings, such as the escape in 'C:\data'.
            warnings.simplefilter("ignore")
            return ast.parse(text.strip(), mode="eval").body
    except SyntaxError as error:
        raise ValueError(error.msg) from error
    except (RecursionError, MemoryError) as error:
        raise ValueError("it is nested too deeply") from error


def literal_value(node: ast.expr) -> object:
    """The value of a literal, with tuples for lists. Any other expression raises ValueError."""
    if isinstance(node, ast.Tuple | ast.List):
        return tuple(literal_value(element) for element in node.elts)
    if isinstance(node, ast.Constant) and isinstance(node.value, str | bool | None):
        return node.value
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return -_unsigned_number(node.operand)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd):
        return _unsigned_number(node.operand)
    return _unsigned_number(node)


def dotted_name(node: ast.expr) -> str | None:
    """A name such as ``inf`` or ``math.inf``, or None if the expression is anything else."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return f"{node.value.id}.{node.attr}"
    return None


def _unsigned_number(node: ast.expr) -> float:
    if dotted_name(node) in ("inf", "math.inf"):
        return math.inf
    value = node.value if isinstance(node, ast.Constant) else None
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise ValueError("a parameter must be a plain number, or a tuple of them")
    if isinstance(value, int) and value > sys.float_info.max:
        raise ValueError("a number is too large")
    return value
