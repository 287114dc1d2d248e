"""The one error and the one warning that users meet."""

import importlib
import sys
import warnings
from pathlib import Path
from types import FrameType, ModuleType

_PACKAGE = str(Path(__file__).parent / "_")[:-1]


class InputError(ValueError):
    """An input cannot be used. The message names the value, the rule and the fix."""


class KrigingWarning(UserWarning):
    """The work went on, but something in the data or the model deserves a look."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, KrigingWarning, stacklevel=level)


def optional_module(name: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.split(".")[0]
        raise InputError(
            f"{purpose} needs {package}, which is not installed. "
            f"Run `pip install {package}`, or install xkrige with its [{extra}] extra."
        ) from error
