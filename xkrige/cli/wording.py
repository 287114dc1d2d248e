"""The library's messages, which speak of Python, in terms of the command's flags.

Flags are looked up in the parser and classes in the package, so a new one needs no entry here. Only
advice that is no keyword and no class does, in `_PHRASES`. A test puts every message of the source
through `in_terms_of_flags`, and fails on any Python that is left.
"""

import ast
import dataclasses
import re
import shlex
from collections.abc import Iterable
from functools import cache

import xkrige as xk
from xkrige.cli.command_parser import flag_spellings
from xkrige.cli.flags import METHOD_NAMES
from xkrige.cli.literals import dotted_name, literal_value, parse_expression
from xkrige.io.names import simplified
from xkrige.models.model import Structure
from xkrige.models.quantities import Quantity

_PHRASES = {
    " in the call": "",
    " to the call": "",
    "the call needs": "the command needs",
    "Make the call again": "Run the command again",
    ", or with dask.config.set({'temporary-directory': ...})": "",
    "its call again": "its command again",
    "the same call": "the same command",
    " in xk.grid or xk.read_samples": "",
    " in xk.read_samples": "",
    "covariates={name: (raster, 2)}": "--covariates NAME=PATH:2",
    "covariates={name: (raster, variable)}": "--covariates NAME=PATH:VARIABLE",
    "xk.Classes": "--classes",
    "is not a result of ds.krige": "is not a result of xkrige",
    " Use the whole Dataset that the call returned.": "",
    " since ds.krige made it": " since it was made",
    "This Dataset's": "This result's",
    " Open it with xr.open_dataset.": " Give a Zarr store, a netCDF file or a GeoTIFF.",
    "drop them with ds.where(np.isfinite(ds))": "leave them out with --missing inf",
    ", as with pyproj.Transformer.from_crs(4326, a_local_crs, always_xy=True)": " with --to-crs",
    "duplicates='first' or 'raise'": "--duplicates first or raise",
    ", as xr.open_dataset(path, decode_coords='all') does": " in the file",
    "larger chunks=, or a larger": "a larger",
    "this call would": "this command would",
    "give their projected CRS": "give their projected CRS with --crs",
    "spacing and pad are degrees": "--spacing is in degrees",
    "for cells in metres, use a projected CRS": "for cells in metres, project with --to-crs",
    "coords is ": "--coords has ",
    "coords puts ": "--coords puts ",
    "use Indicator(categories=[...])": "use --method indicator",
    "Give one, as in xk.Block(size=10).": "Give a grid, as with --spacing.",
    # The grid on which a surface is solved is not that of the target.
    "Give it a spacing=": "Give it --set spacing=SIDE",
    "a coarser spacing=": "a coarser --spacing or --set spacing=SIDE",
    "the method a spacing=": "the method --set spacing=SIDE",
    "xk.Search(...), xk.Seamless() or None": "given by --max-points, --radius or --seamless",
    "an xk.Search(...)": "--max-points or --radius",
    "Give it again, as in method.replace(trend=regressor).": "Only a program can give it again.",
    "but the call has no time axis. Add time= with the name of that coordinate,": (
        "but there is no time axis. Add --time NAME, with --space-time if there is --station,"
    ),
    "Leave out time= to estimate each time on its own, or": (
        "Estimate each time on its own, with --station and --time for a table and with neither "
        "for netCDF or Zarr; or"
    ),
    "missing=[]": "--missing with no codes",
    "z=False": "--no-z",
    "polygon=": "--mask FILE",
    "hull=True": "--mask hull",
    "as its to_json() does": "as --save-method does",
}
# Keywords whose flags have other names.
_RENAMED = {"distance": "max_distance", "name": "value", "store": "output"}
# Words that are also the names of methods, and at the start of a sentence are usually just words.
_PLAIN_WORDS = ("Nearest", "Simple", "Ordinary", "Residual", "Probability", "Indicator")

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_MAX_NESTING = 5


def _bracketed() -> str:
    """A pattern for brackets with all that is in them."""
    pattern = "(?!)"
    for _ in range(_MAX_NESTING):
        pattern = rf"""[(\[](?:[^()\[\]'"]|{_QUOTED}|{pattern})*+[)\]]"""
    return pattern


_VALUE = rf"{_QUOTED}|{_bracketed()}|[-+]?\w(?:[\w+-]|\.\d)*"
# An example of how to take part of a Dataset, for which the command has nothing.
_SELECTION = rf", as in (?:(?:ds|target)\.(?:i?sel|convert_calendar)|assign_coords){_bracketed()}"
_WITH_TIMES = rf"as in target\.assign_coords{_bracketed()}"
_PYTHON = (
    rf"(?P<call>(?:xk\.)?(?P<class_name>[A-Z]\w+)(?P<arguments>(?=\(){_bracketed()})?)"
    rf"|(?P<keyword>[a-z][a-z_]*)=(?P<value>{_VALUE})?"
    r"|(?P<name>[a-z]+(?:_[a-z]+)+)(?![\w/]|\.\w)"
)


def in_terms_of_flags(message: str, typed_paths: Iterable[str] = ()) -> str:
    """The message with ``crs=`` as ``--crs``, and ``xk.Seamless()`` as ``--seamless``.

    Text in quotes, and the paths that the user typed, stay as they are. So does a model, since
    ``--model`` takes it as it prints.
    """
    paths = [rf"{re.escape(path)}(?![\w=])" for path in sorted(typed_paths, key=len, reverse=True)]
    verbatim = "|".join([*paths, _QUOTED, r"--set \S+"])
    phrases = "|".join([*map(re.escape, _PHRASES), _SELECTION])
    message = re.sub(_WITH_TIMES, "with --times or --time-step", message)
    pattern = rf"(?P<phrase>{phrases})|(?<![\w./-])(?:(?P<verbatim>{verbatim})|{_PYTHON})"
    return re.sub(pattern, _reworded, message)


def _reworded(found: re.Match[str]) -> str:
    if found["phrase"]:
        return _PHRASES.get(found["phrase"], "")
    if found["call"]:
        return _class_as_flags(found)
    if found["keyword"]:
        return _keyword_as_flag(found["keyword"], found["value"]) or found[0]
    if found["name"]:
        return _flag_of(found["name"]) or found[0]
    return found[0]


def _flag_of(keyword: str) -> str | None:
    spelling = "--" + _RENAMED.get(keyword, keyword).replace("_", "-")
    return spelling if spelling in flag_spellings() else None


def _keyword_as_flag(keyword: str, value: str | None) -> str | None:
    """None for a keyword that the command does not have."""
    flag = _flag_of(keyword)
    if flag is not None:
        if value == "True":
            return flag
        if value == "False":
            return flag.replace("--", "--no-", 1)
        return " ".join([flag, *_shell_words(value)])
    if keyword in _fields_of(xk.Method):
        is_open = value is None or "..." in value
        return f"--set {keyword}={'VALUE' if is_open else shlex.quote(_set_text(str(value)))}"
    if keyword in _fields_of(Structure) | _fields_of(xk.Search):
        return f"{keyword} {value}" if value else keyword
    return None


def _shell_words(value: str | None) -> list[str]:
    """A value in Python's spelling, as the words that follow its flag."""
    if value is None or "..." in value:
        return []
    try:
        parsed = literal_value(parse_expression(value))
    except ValueError:
        return [value]
    items = parsed if isinstance(parsed, tuple) else (parsed,)
    return [shlex.quote(str(item)) if str(item).isprintable() else repr(item) for item in items]


def _set_text(value: str) -> str:
    """--set takes text without its quotes."""
    return value[1:-1] if value[0] in "'\"" else value


def _class_as_flags(found: re.Match[str]) -> str:
    """A method, a search or a quantity, with or without its arguments."""
    name = found["class_name"]
    arguments = found["arguments"]
    kind = _public_classes().get(name)
    if kind is None:
        return found[0]
    if issubclass(kind, Structure):
        return found[0].removeprefix("xk.").removesuffix("()")
    is_bare_word = found[0] == name
    if issubclass(kind, xk.Method):
        starts_sentence = found.string[: found.start()].rstrip()[-1:] in ("", ".")
        if is_bare_word and starts_sentence and name in _PLAIN_WORDS:
            return name
        return " ".join([_method_flag(name), *_arguments_as_flags(arguments)])
    if is_bare_word:
        return name
    if issubclass(kind, Quantity):
        return f"--quantity {name.lower()}"
    if kind is xk.Seamless:
        return " ".join(["--seamless", *re.findall(r"(?<![\d.])(?<!speed=)\d+", arguments or "")])
    return " ".join(_arguments_as_flags(arguments)) or "the search"


def _method_flag(class_name: str) -> str:
    for name in METHOD_NAMES:
        if simplified(name) == simplified(class_name):
            return f"--method {name}"
    return class_name


def _arguments_as_flags(arguments: str | None) -> list[str]:
    try:
        call = parse_expression(f"call{arguments or '()'}")
    except ValueError:
        return []
    flags = []
    for keyword in call.keywords if isinstance(call, ast.Call) else ():
        name = str(keyword.arg)
        value = ast.unparse(keyword.value)
        if name == "model":
            flags.append(f"--model {shlex.quote(value)}")
        elif name == "max_points" and value == "None":
            flags.append("--max-points all")
        elif isinstance(keyword.value, ast.Call) and dotted_name(keyword.value.func):
            flags.append(in_terms_of_flags(value))
        else:
            flags.append(_keyword_as_flag(name, value) or f"{name} {value}")
    return flags


@cache
def _public_classes() -> dict[str, type]:
    """The methods, structures, searches and quantities, by name."""
    members = {name: getattr(xk, name) for name in vars(xk)["__all__"]}
    return {
        name: member
        for name, member in members.items()
        if isinstance(member, type) and dataclasses.is_dataclass(member)
    }


@cache
def _fields_of(base: type) -> frozenset[str]:
    """The parameters of all the public classes of one kind."""
    kinds = [kind for kind in _public_classes().values() if issubclass(kind, base)]
    return frozenset(name for kind in kinds for name in _field_names(kind))


def _field_names(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]
