"""The text of ``--model``, such as 'nugget(0.1) + spherical(range=500)', to a model."""

import ast
import functools
import inspect
import math
import operator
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
# A length of time needs no quotes, which are awkward within the shell's own.
_BARE_DURATION = re.compile(r"(time_range\s*=\s*)(\d[\d.]*(?:e[-+]?\d+)?+ ?[a-zA-Z]\w*)")
# Multiplying sums out doubles the terms with each bracket.
_MAX_MULTIPLIED_TERMS = 1000


def parse_model(text: str) -> Model:
    """Sums and products of structures, each a name with any parameters. Nothing is evaluated."""
    try:
        as_python = _BARE_DURATION.sub(r"\1'\2'", _HOLE_EFFECT.sub("HoleEffect", text))
        return _sum(parse_expression(as_python))
    except InputError:
        raise
    except (ValueError, TypeError, RecursionError) as error:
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


def _sum(expression: ast.expr) -> Model:
    terms = _operands(expression, ast.Add)
    return joined([structure for term in terms for structure in _product(term)])


def _product(expression: ast.expr) -> Model:
    factors = _operands(expression, ast.Mult)
    if len(factors) == 1:
        return _structure(expression)
    sums = [_sum(factor) for factor in factors]
    if math.prod(map(len, sums)) > _MAX_MULTIPLIED_TERMS:
        raise ValueError("it has too many terms")
    return functools.reduce(operator.mul, sums)


def _operands(expression: ast.expr, kind: type[ast.operator]) -> list[ast.expr]:
    """The terms of a sum or the factors of a product, from left to right."""
    operands = []
    pending = [expression]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.BinOp) and isinstance(node.op, kind):
            pending += [node.right, node.left]
        else:
            operands.append(node)
    return operands


def _structure(term: ast.expr) -> Structure:
    call = term if isinstance(term, ast.Call) else ast.Call(term, [], [])
    name = dotted_name(call.func)
    if name is None:
        raise ValueError("it is not a sum or a product of structures")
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
