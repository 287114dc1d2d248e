"""The text of ``--model``, such as 'nugget(0.1) + spherical(range=500)', to a model."""

import ast
import inspect
import re
from typing import TypeVar

import xkrige as xk
from xkrige.cli.literals import dotted_name, literal_value, parse_expression
from xkrige.errors import InputError
from xkrige.io.names import simplified
from xkrige.models.model import Model, Structure, joined

Base = TypeVar("Base")

# Python would read the dash as a minus.
_HOLE_EFFECT = re.compile("hole-effect", re.IGNORECASE)


def parse_model(text: str) -> Model:
    """A sum of structures, each a name with or without parameters. Nothing is evaluated."""
    try:
        expression = parse_expression(_HOLE_EFFECT.sub("HoleEffect", text))
        return joined([_structure(term) for term in _terms(expression)])
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(
            f"--model {text!r} cannot be read ({error}). Write it as "
            "'nugget(0.1) + spherical(sill=0.9, range=500)'."
        ) from error


def find_public_class(name: str, base: type[Base]) -> type[Base] | None:
    """xkrige's subclass of ``base`` that has this name, in any case and with any dashes."""
    for public_name in dir(xk):
        if simplified(public_name) != simplified(name):
            continue
        candidate = getattr(xk, public_name)
        is_subclass = isinstance(candidate, type) and issubclass(candidate, base)
        if is_subclass and not inspect.isabstract(candidate):
            return candidate
    return None


def _terms(expression: ast.expr) -> list[ast.expr]:
    """The terms of a sum, from left to right."""
    terms = []
    pending = [expression]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            pending += [node.right, node.left]
        else:
            terms.append(node)
    return terms


def _structure(term: ast.expr) -> Structure:
    call = term if isinstance(term, ast.Call) else ast.Call(term, [], [])
    name = dotted_name(call.func)
    if name is None:
        raise ValueError("it is not a sum of structures")
    structure_class = find_public_class(name.removeprefix("xk."), Structure)
    if structure_class is None:
        raise ValueError(f"there is no structure {name!r}")

    arguments = [literal_value(argument) for argument in call.args]
    keywords = {}
    for keyword in call.keywords:
        if keyword.arg is None:
            raise ValueError("** is not supported")
        if keyword.arg in keywords:
            raise ValueError(f"{keyword.arg} is given twice")
        keywords[keyword.arg] = literal_value(keyword.value)
    return structure_class(*arguments, **keywords)
