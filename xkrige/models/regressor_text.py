"""A scikit-learn regressor as the text of the call that makes it, and back.

The text is parsed and never evaluated, since it may come from anybody's file. Its names are looked
up in a fixed table of scikit-learn's own classes, so nothing is imported because a text names it.
"""

import ast
import inspect
import math
from functools import cache

import numpy as np

_LONGEST_ARRAY_WRITTEN = 1000
_NUMBERS = {"inf": math.inf, "nan": math.nan}
# These read files: documents by their names, or pickles from a pipeline's cache.
_MODULE_THAT_READS_FILES = "sklearn.feature_extraction"
_PARAMETER_THAT_READS_FILES = "memory"


def is_scikit_learns(kind: type) -> bool:
    """Whether a class is part of scikit-learn itself."""
    return kind.__module__.partition(".")[0] == "sklearn"


def is_frozen(item: object) -> bool:
    """Whether it wraps an estimator that is fitted already, and that cloning does not copy."""
    return is_scikit_learns(type(item)) and type(item).__name__ == "FrozenEstimator"


def parameters_of(item: object) -> dict[str, object] | None:
    """The arguments that make an estimator, a kernel or a splitter; None for anything else."""
    if isinstance(item, type) or is_frozen(item):
        return None
    if hasattr(item, "get_params"):
        return item.get_params(deep=False)
    if is_scikit_learns(type(item)) and hasattr(item, "get_n_splits"):
        names = inspect.signature(type(item)).parameters
        if all(hasattr(item, name) for name in names):
            return {name: getattr(item, name) for name in names}
    return None


def written(item: object, foreign: list[object]) -> str:
    """The text of a regressor or a parameter. What it can only name is added to `foreign`."""
    if isinstance(item, np.number | np.bool_ | np.str_):
        item = item.item()
    if item is None or type(item) in (bool, int, float, str):
        return repr(item)
    if isinstance(item, dict):
        pairs = [f"{written(key, foreign)}: {written(item[key], foreign)}" for key in item]
        return "{" + ", ".join(pairs) + "}"
    if isinstance(item, list | tuple):
        parts = ", ".join(written(part, foreign) for part in item)
        if isinstance(item, list):
            return f"[{parts}]"
        return f"({parts},)" if len(item) == 1 else f"({parts})"
    if isinstance(item, np.ndarray) and _is_plain(item):
        return f"array({item.tolist()!r})"
    parameters = parameters_of(item)
    if parameters is not None:
        return _written_call(item, parameters, foreign)
    foreign.append(item)
    return f"<{getattr(item, '__name__', type(item).__name__)}>"


def _is_plain(array: np.ndarray) -> bool:
    """Whether a list of its items gives the same array again."""
    return 0 < array.size <= _LONGEST_ARRAY_WRITTEN and array.dtype in (float, int, bool)


def _written_call(item: object, parameters: dict[str, object], foreign: list[object]) -> str:
    kind = type(item)
    name = kind.__name__
    defaults = {}
    if is_scikit_learns(kind):  # The recorded version then says what the defaults were.
        for key, parameter in inspect.signature(kind).parameters.items():
            defaults[key] = parameter.default
    else:
        name = f"{kind.__module__}.{kind.__name__}"
        foreign.append(kind)
    arguments = [
        f"{key}={written(value, foreign)}"
        for key, value in parameters.items()
        if key not in defaults or not _is_default(value, defaults[key])
    ]
    text = f"{name}({', '.join(arguments)})"
    output = getattr(item, "_sklearn_output_config", {}).get("transform")
    return text if output is None else f"{text}.set_output(transform={output!r})"


def _is_default(value: object, default: object) -> bool:
    """By their text, since max_features=1 is not max_features=1.0."""
    foreign: list[object] = []
    has_same_text = written(value, foreign) == written(default, foreign)
    return value is default or (has_same_text and not foreign)


def built(text: str) -> object:
    """The regressor that a text describes. Whatever is wrong with the text raises ValueError."""
    from sklearn.base import is_regressor

    try:
        expression = ast.parse(text.strip(), mode="eval").body
        if isinstance(expression, ast.Name):
            expression = ast.Call(expression, [], [])
        regressor = _value(expression)
        if not hasattr(regressor, "__sklearn_tags__") or not is_regressor(regressor):
            raise ValueError("it is no regressor")
    except (SyntaxError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(getattr(error, "msg", str(error))) from error
    except (RecursionError, MemoryError) as error:
        raise ValueError("it is nested too deeply") from error
    return regressor


def _value(node: ast.expr | None) -> object:
    match node:
        case ast.Constant(value=None | bool() | int() | float() | str() as constant):
            return constant
        case ast.Name(id=name) if name in _NUMBERS:
            return _NUMBERS[name]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            number = _value(operand)
            if isinstance(number, int | float):
                return -number
        case ast.List(elts=parts):
            return [_value(part) for part in parts]
        case ast.Tuple(elts=parts):
            return tuple(_value(part) for part in parts)
        case ast.Dict(keys=keys, values=values):
            return dict(zip(map(_value, keys), map(_value, values), strict=True))
        case ast.Call(func=ast.Name(id="array"), args=[ast.List() as items], keywords=[]):
            return np.array(_value(items))
        case ast.Call(func=ast.Name(id=name)):
            return _instance(name, node)
        case ast.Call(
            func=ast.Attribute(value=owner, attr="set_output"),
            args=[],
            keywords=[ast.keyword(arg="transform", value=ast.Constant(value=output))],
        ):
            transformer = _value(owner)
            if hasattr(transformer, "set_output"):
                return transformer.set_output(transform=output)
    shown = "**" if node is None else ast.unparse(node)
    raise ValueError(f"{shown} is neither a plain value nor a call of a class by its bare name")


def _instance(name: str, call: ast.Call) -> object:
    if name not in _own_classes():
        raise ValueError(f"{name} is none of scikit-learn's regressors or of their parts")
    arguments = [_value(argument) for argument in call.args]
    keywords = {keyword.arg or "**": _value(keyword.value) for keyword in call.keywords}
    if len(keywords) < len(call.keywords):
        raise ValueError(f"{name} is given a parameter twice")
    instance = _own_classes()[name](*arguments, **keywords)
    if getattr(instance, _PARAMETER_THAT_READS_FILES, None) is not None:
        raise ValueError(f"{name} has a {_PARAMETER_THAT_READS_FILES}, from which it loads pickles")
    return instance


@cache
def _own_classes() -> dict[str, type]:
    """Its regressors, and the transformers, searches, splitters and kernels that they may hold."""
    from sklearn import model_selection
    from sklearn.gaussian_process import kernels
    from sklearn.pipeline import Pipeline
    from sklearn.utils import all_estimators

    kinds = [kind for _, kind in all_estimators(["regressor", "transformer"])]
    kinds += [Pipeline, model_selection.GridSearchCV, model_selection.RandomizedSearchCV]
    kinds += [model_selection.KFold, model_selection.ShuffleSplit, model_selection.LeaveOneOut]
    kinds += [kind for kind in vars(kernels).values() if hasattr(kind, "hyperparameters")]
    return {
        kind.__name__: kind
        for kind in kinds
        if not kind.__module__.startswith(_MODULE_THAT_READS_FILES)
    }
