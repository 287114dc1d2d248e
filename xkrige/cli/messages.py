"""The library's errors and warnings as the command shows them: one line, in terms of flags."""

import re
import sys

from xkrige.cli.flags import READER_FLAGS, SAMPLE_FLAGS

_KEYWORDS_WITH_FLAGS = {flag.name for flag in READER_FLAGS + SAMPLE_FLAGS} | {
    "limits",
    "overwrite",
    "spacing",
}
# A keyword in advice, such as crs= or missing=[]. One with a number is quoting a value, and one
# straight after a bracket is part of a call.
_KEYWORD = re.compile(
    r"(?<![\w(])(?P<name>[a-z_]+)=(?P<value>True|False|\[[^\]]*\]|\([^)]*\)|'[^']*')?(?!\d)"
)


def print_message(severity: str, message: object) -> None:
    """Print one line, in which the library's ``crs=`` is the command's ``--crs``."""
    line = " ".join(str(message).split())
    print(f"xkrige: {severity}: {_KEYWORD.sub(_as_flag, line)}", file=sys.stderr)


def show_warning(message: Warning | str, *origin: object, **named_origin: object) -> None:
    """Stands in for ``warnings.showwarning``, and leaves out where the warning arose."""
    print_message("warning", message)


def _as_flag(keyword: re.Match[str]) -> str:
    if keyword["name"] not in _KEYWORDS_WITH_FLAGS:
        return keyword[0]
    name = keyword["name"].replace("_", "-")
    value = keyword["value"] or ""
    if value == "True":
        return f"--{name}"
    if value == "False":
        return f"--no-{name}"
    if value.startswith(("[", "(")):
        value = value.strip("[]()").replace(", ", " ")
    return f"--{name} {value}".strip()
