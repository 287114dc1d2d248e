"""A digest of classes, functions and other objects that a record can only name.

A function counts with its code, its defaults, and the variables that it reads from around it. So
two lambdas differ, and so do two drafts of one class. The digest is the same in every process.
"""

import functools
import hashlib
import pickle
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, MethodType, ModuleType


def code_digest(items: Iterable[object]) -> str:
    """Sixteen hexadecimal digits, which change with any of the items."""
    seen: dict[int, object] = {}
    words = [word for item in items for word in _words(item, seen)]
    return hashlib.sha256(repr(words).encode()).hexdigest()[:16]


def _words(item: object, seen: dict[int, object]) -> Iterator[str]:
    if item is None or isinstance(item, bool | int | float | str | bytes):
        yield repr(item)
    elif isinstance(item, set | frozenset):  # Their order differs from process to process.
        yield repr(sorted(code_digest([part]) for part in item))
    elif isinstance(item, tuple) or id(item) not in seen:
        seen[id(item)] = item  # It is kept alive, so that no other object gets its id.
        for part in _parts(item):
            yield from _words(part, seen)
        yield "end"
    else:
        yield f"again {list(seen).index(id(item)) if isinstance(item, list | dict) else ''}"


def _parts(item: object) -> list[object]:
    if isinstance(item, list | tuple):
        return list(item)
    if isinstance(item, dict):
        return list(item.items())
    if isinstance(item, ModuleType):
        return [item.__name__, _version_of(item.__name__)]
    if isinstance(item, CodeType):
        return [item.co_code, item.co_names, item.co_consts]
    if isinstance(item, type | FunctionType):
        return _parts_of_definition(item)
    if isinstance(item, functools.partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, staticmethod | classmethod):
        return [item.__func__]
    if isinstance(item, property):
        return [item.fget]
    return [type(item), _state_of(item)]


def _parts_of_definition(item: type | FunctionType) -> list[object]:
    """A released package is known by its version. Any other code is read."""
    version = _version_of(item.__module__)
    name: list[object] = [item.__module__, item.__qualname__, version]
    is_local = "<" in item.__qualname__
    if version is not None and not is_local:
        return name
    if isinstance(item, type):
        members = [pair for pair in vars(item).items() if not _is_bookkeeping(*pair)]
        return [*name, item.__bases__, *members]
    read = sorted(_names_in(item.__code__) & item.__globals__.keys())
    around = [item.__globals__[variable] for variable in read]
    around += [cell.cell_contents for cell in item.__closure__ or ()]
    return [*name, item.__code__, item.__defaults__, item.__kwdefaults__, *around]


def _is_bookkeeping(name: str, member: object) -> bool:
    """What Python or scikit-learn adds to a class, some of it only once the class is used."""
    is_special = name.startswith(("__", "_abc_")) and not isinstance(member, FunctionType)
    return is_special or type(member).__module__.startswith("sklearn.utils")


def _names_in(code: CodeType) -> set[str]:
    inner = [_names_in(part) for part in code.co_consts if isinstance(part, CodeType)]
    return set(code.co_names).union(*inner)


def _version_of(module: str | None) -> str | None:
    """Of an installed package; None for a script, or a package that is being worked on."""
    name = (module or "").partition(".")[0]
    if name in sys.stdlib_module_names and name != "__main__":
        return "standard library"
    package = sys.modules.get(name)
    if "-packages" not in (getattr(package, "__file__", None) or ""):
        return None
    version = getattr(package, "__version__", None)
    return None if version is None else str(version)


def _state_of(item: object) -> object:
    """An array's numbers, a generator's state, or a fitted estimator's."""
    import joblib

    try:
        return joblib.hash(item)
    except (pickle.PicklingError, TypeError, AttributeError):  # It holds a lambda or a lock.
        return getattr(item, "__dict__", None)
