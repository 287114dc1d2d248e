"""The one error and the one warning that users meet, and helpers that word them."""

import difflib
import functools
import importlib
import inspect
import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType, ModuleType
from typing import ParamSpec, TypeVar

_PACKAGE_FOLDER = f"{Path(__file__).parent}{os.sep}"

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# What `warn_once` has said during the outermost public call that is running.
_given_warnings: ContextVar[set[str] | None] = ContextVar("given_warnings", default=None)


class InputError(ValueError):
    """An input cannot be used. The message names the value, the rule and the fix.

    See Also
    --------
    KrigingWarning : For a doubt that does not stop the work.

    Examples
    --------
    >>> import xkrige as xk
    >>> try:
    ...     xk.Spherical(sill=1, range=-5)
    ... except xk.InputError as error:
    ...     print(str(error).split()[0])
    range
    """


class KrigingWarning(UserWarning):
    """The work went on, but something in the data or the model deserves a look.

    See Also
    --------
    InputError : For input that cannot be used.

    Examples
    --------
    Two samples at one place are merged, with a warning.

    >>> import warnings
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 0, 10], "y": 0, "t": [1.0, 2.0, 3.0]})
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", xk.KrigingWarning)
    ...     result = xk.krige(table, "t", table, xk.Nearest())
    >>> caught[0].category.__name__
    'KrigingWarning'
    """


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        level += 1
    warnings.warn(message, KrigingWarning, stacklevel=level)


def warn_from_task(message: str) -> None:
    """Warn from within a Dask task. A cluster's worker passes it on to the user's process."""
    if is_in_worker_task():
        sys.modules["distributed"].warn(message, KrigingWarning)
    else:
        warn(message)


def is_in_worker_task() -> bool:
    """Whether this thread is running a task for a cluster's worker."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True


@contextmanager
def one_call() -> Iterator[None]:
    """The span within which `warn_once` does not repeat itself. An outer one takes precedence."""
    given = _given_warnings.get()
    token = _given_warnings.set(set() if given is None else given)
    try:
        yield
    finally:
        _given_warnings.reset(token)


def warn_once(message: str, topic: str | None = None) -> None:
    """Warn, unless the same call has given this warning already, or another on the same topic."""
    given = _given_warnings.get()
    if given is not None:
        if (topic or message) in given:
            return
        given.add(topic or message)
    warn(message)


def optional_module(name: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.split(".")[0].replace("sklearn", "scikit-learn")
        raise InputError(
            f"{purpose} needs {package}, which is not installed. "
            f"Run `pip install {package}`, or install xkrige with its [{extra}] extra."
        ) from error


def did_you_mean(word: object, options: Iterable[str]) -> str:
    """A sentence, with a leading space, that names the nearest option; empty if none is near."""
    matches = difflib.get_close_matches(str(word), list(options), n=1)
    return f" Did you mean {matches[0]!r}?" if matches else ""


# Why a call that reads samples has no time axis.
_WITHOUT_TIME = {
    "covering_grid": "A grid covers the places of all the times. Add its times with assign_coords.",
    "crossovers": "Lines cross in space, whenever they were run. Select a period first.",
    "identify": "A generalized covariance is identified in space alone. Use fit with time=.",
    "mask": "A mask is of places, and holds at all times. Limit the lag with a time_radius.",
    "suggest_samples": "It chooses places, and not when to visit them. Select one time.",
    "variogram_map": "It pools the pairs within each time. Use variogram with time= and azimuth=.",
}


def check_keywords(function_name: str, keywords: Iterable[str], allowed: Collection[str]) -> None:
    """Raise a TypeError, as Python would, for an unknown keyword, and suggest the right one."""
    for keyword in keywords:
        if keyword not in allowed:
            advice = did_you_mean(keyword, allowed)
            if keyword == "time" and function_name in _WITHOUT_TIME:
                advice = f" {_WITHOUT_TIME[function_name]}"
            if not advice:
                advice = f" It takes: {', '.join(allowed) or 'none'}."
            raise TypeError(
                f"{function_name}() got an unexpected keyword argument {keyword!r}.{advice}"
            )


def suggests_keywords(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Make a public function answer a misspelt keyword with the right one.

    It also runs as `one_call`, since it may read its inputs more than once.
    """
    allowed = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        check_keywords(function.__name__, keywords, allowed)
        with one_call():
            return function(*arguments, **keywords)

    return checked
