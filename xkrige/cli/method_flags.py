"""The method that the flags describe."""

import dataclasses
from argparse import Namespace
from pathlib import Path

import xkrige as xk
from xkrige.cli.covariate_flags import external_from_flags
from xkrige.cli.flags import (
    METHOD_NAMES,
    METHOD_PARAMETER_FLAGS,
    SEARCH_FLAGS,
    Keywords,
    stated_keywords,
)
from xkrige.cli.literals import parse_literal
from xkrige.cli.model_text import find_public_class, parse_model
from xkrige.errors import InputError
from xkrige.io.names import simplified

_METHODS_WITH_COVARIATES = ("universal", "residual", "transformed")


def method_from_flags(options: Namespace) -> xk.Method:
    """The method of --method-json, or else that of --method with the parameters of other flags."""
    parameters = _parameters(options)
    if options.method_json is not None:
        if parameters or options.method:
            raise InputError(
                "--method-json holds the whole method. Leave out the other flags for it."
            )
        return _saved_method(options.method_json)

    return _method(options.method or _default_name(parameters), parameters)


def _default_name(parameters: Keywords) -> str:
    if "trend" in parameters:
        return "residual"
    has_drift = "drift" in parameters or "external" in parameters
    return "universal" if has_drift else "ordinary"


def _method(name: str, parameters: Keywords) -> xk.Method:
    method_class = _method_class(name)
    field_names = [field.name for field in dataclasses.fields(method_class)]
    if method_class is xk.Transformed:
        parameters = _with_linear_method(parameters, field_names)
    for key in parameters:
        if key not in field_names:
            raise InputError(f"The method {name} takes no {key}; it has {', '.join(field_names)}.")
    return method_class(**parameters)


def _with_linear_method(parameters: Keywords, field_names: list[str]) -> Keywords:
    """What Transformed does not take goes to its linear method, which --set method=NAME names."""
    of_transform = {key: value for key, value in parameters.items() if key in field_names}
    of_kriging = {key: value for key, value in parameters.items() if key not in field_names}
    name = "cokriging" if "secondary" in of_kriging else _default_name(of_kriging)
    return of_transform | {"method": _method(str(parameters.get("method", name)), of_kriging)}


def _parameters(options: Namespace) -> Keywords:
    parameters = stated_keywords(options, METHOD_PARAMETER_FLAGS)
    parameters |= _drift_of_covariates(options)
    search = _search(options)
    if search is not None:
        parameters["search"] = search
    if options.model is not None:
        parameters["model"] = parse_model(options.model)
    for setting in options.set or ():
        key, equals_sign, text = setting.partition("=")
        if not equals_sign:
            raise InputError(f"--set {setting!r} must have the form KEY=VALUE.")
        parameters[key.replace("-", "_")] = parse_literal(text)
    return parameters


def _drift_of_covariates(options: Namespace) -> Keywords:
    """As in Python, rasters on their own bring no polynomial with them."""
    takes_rasters = options.method_json is None and (
        options.method is None or simplified(options.method) in _METHODS_WITH_COVARIATES
    )
    external = external_from_flags(options)
    if not external or not (takes_rasters or options.classes):
        return {}
    if options.external is None and options.drift is None:
        return {"external": external, "drift": 0}
    return {"external": external}


def _search(options: Namespace) -> xk.Search | xk.Seamless | None:
    keywords = stated_keywords(options, SEARCH_FLAGS)
    if options.seamless is not None:
        return _seamless(options.seamless, keywords)
    if not keywords:
        return None
    if options.max_points == "all":
        keywords["max_points"] = None
    elif options.max_points is not None:
        keywords["max_points"] = parse_literal(options.max_points)
    if options.radius is not None and len(options.radius) == 1:
        keywords["radius"] = options.radius[0]
    return xk.Search(**keywords)


def _seamless(size: int, search_keywords: Keywords) -> xk.Seamless:
    typed = [flag.spelling for flag in SEARCH_FLAGS if flag.name in search_keywords]
    if typed:
        raise InputError(
            f"--seamless stands for all the samples, so it cannot go with {', '.join(typed)}. "
            "Leave out one or the other; --seamless N sets the size of its systems."
        )
    if size is True:
        return xk.Seamless()
    try:
        return xk.Seamless(size)
    except InputError as error:
        raise InputError(str(error).replace("max_points", "--seamless")) from error


def _method_class(name: str) -> type[xk.Method]:
    # Methods that are made of other methods cannot be written as flags.
    has_flags = simplified(name) in [simplified(method_name) for method_name in METHOD_NAMES]
    method_class = find_public_class(name, xk.Method)
    if method_class is None or not has_flags:
        raise InputError(f"There is no method {name!r}. Use one of: {', '.join(METHOD_NAMES)}.")
    return method_class


def _saved_method(source: str) -> xk.Method:
    """The method in a Zarr result, in a file of JSON, or in JSON text itself."""
    if source.lstrip().startswith("{"):
        saved = xk.from_json(source)
    elif "://" in source or Path(source).is_dir():
        saved = xk.open_result(source).krige.method
    else:
        saved = xk.from_json(Path(source).read_bytes())
    if isinstance(saved, xk.Model):
        return xk.Ordinary(saved)
    if not isinstance(saved, xk.Method):
        raise InputError(f"--method-json holds {saved!r}, and must hold a method or a model.")
    return saved
