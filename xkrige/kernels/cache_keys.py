"""The key under which a kernel is cached: a digest of all the source that it may be made from.

Numba watches only the file of the function that it caches, and not those of its callees.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = "xkrige.kernels."
_SOURCES = {path.stem: path.read_bytes() for path in Path(__file__).parent.glob("*.py")}
# Parsing the files would slow every start. A test holds this pattern to what the parser finds.
_IMPORT = re.compile(rb"xkrige\.kernels(?:\.(\w+)| import (\([^)]*\)|.*))")


@cache
def imported_by(name: str) -> frozenset[str]:
    """The kernel modules that one of them imports itself."""
    mentions = b" ".join(dotted + listed for dotted, listed in _IMPORT.findall(_SOURCES[name]))
    return frozenset(re.findall(r"\w+", mentions.decode())).intersection(_SOURCES)


def covered_by(module: str) -> set[str]:
    """A kernel module and those that it imports, directly or not. For any other module, all."""
    name = module.removeprefix(_PACKAGE)
    if not module.startswith(_PACKAGE) or name not in _SOURCES:
        return set(_SOURCES)
    covered: set[str] = set()
    waiting = {name}
    while waiting:
        name = waiting.pop()
        covered.add(name)
        waiting |= imported_by(name) - covered
    return covered


@cache
def _digest(name: str) -> bytes:
    return hashlib.sha256(_SOURCES[name]).digest()


@cache
def cache_key(module: str) -> str:
    """Changes with any file that the kernels of a module may be made from."""
    digests = b"".join(_digest(name) for name in sorted(covered_by(module)))
    return hashlib.sha256(digests).hexdigest()[:8]
