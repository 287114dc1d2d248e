"""From the command's text to models and methods. Nothing is ever evaluated."""

import ast
import dataclasses
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import xkrige as xk
from xkrige.cli.arguments import METHOD_FLAGS, METHODS, SEARCH_FLAGS
from xkrige.io.names import simplified
from xkrige.models.model import Structure


def given(options: Namespace, names: Any) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def literal(text: str) -> Any:
    """A number, list or the like where the text is one; otherwise the text."""
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError):
        return text


def _public(name: str, base: type) -> Any:
    kinds = (getattr(xk, own) for own in xk.__all__ if simplified(own) == simplified(name))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, base)), None)


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Tuple | ast.List):
        return tuple(map(_value, node.elts))
    return math.inf if ast.unparse(node) in ("inf", "math.inf") else ast.literal_eval(node)


def _model(node: ast.expr) -> Any:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _model(node.left) + _model(node.right)
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    name = ast.unparse(call.func).removeprefix("xk.")
    if (kind := _public(name, Structure)) is None:
        raise ValueError(f"there is no structure {name!r}")
    return kind(*map(_value, call.args), **{str(k.arg): _value(k.value) for k in call.keywords})


def parse_model(text: str) -> Any:
    try:
        return _model(
            ast.parse(text.strip().replace("hole-effect", "HoleEffect"), mode="eval").body
        )
    except xk.InputError:
        raise
    except (ValueError, SyntaxError, TypeError) as error:
        raise xk.InputError(
            f"--model {text!r} cannot be read ({error}). Write it as "
            "'nugget(0.1) + spherical(sill=0.9, range=500)'."
        ) from error


def _search(options: Namespace) -> dict[str, Any]:
    stated = given(options, SEARCH_FLAGS)
    if "max_points" in stated:
        stated["max_points"] = (
            None if stated["max_points"] == "all" else literal(stated["max_points"])
        )
    if len(stated.get("radius", ())) == 1:
        (stated["radius"],) = stated["radius"]
    return {"search": xk.Search(**stated)} if stated else {}


def _saved(source: str) -> Any:
    if Path(source).is_dir() or "://" in source:
        return xk.open_result(source).krige.method
    return xk.from_json(source if source.lstrip().startswith("{") else Path(source).read_bytes())


def method_of(options: Namespace) -> Any:
    fields = given(options, METHOD_FLAGS) | _search(options)
    fields |= {} if options.model is None else {"model": parse_model(options.model)}
    for setting in options.set or ():
        key, equals, text = setting.partition("=")
        if not equals:
            raise xk.InputError(f"--set {setting!r} must have the form KEY=VALUE.")
        fields[key.replace("-", "_")] = literal(text)
    if options.method_json is not None:
        if fields or options.method:
            raise xk.InputError(
                "--method-json holds the whole method. Leave out the other flags for it."
            )
        return _saved(options.method_json)
    name = options.method or ("universal" if {"drift", "external"} & set(fields) else "ordinary")
    if (kind := _public(name, xk.Method)) is None or simplified(name) not in map(
        simplified, METHODS.split()
    ):
        raise xk.InputError(
            f"There is no method {name!r}. Use one of: {METHODS.replace(' ', ', ')}."
        )
    known = [field.name for field in dataclasses.fields(kind)]
    if unknown := [key for key in fields if key not in known]:
        raise xk.InputError(f"The method {name} takes no {unknown[0]}; it has {', '.join(known)}.")
    return kind(**fields)
