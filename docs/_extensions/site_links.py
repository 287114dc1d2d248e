"""The pages link to the repository's files. On the site, those links lead to its own pages."""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

import xkrige

_FIRST_EXAMPLES = (
    *("meuse", "variogram_to_map", "gridders", "stations", "daily_maps", "soil_map"),
    *("regression_kriging", "basin_rainfall", "exceedance", "contaminated_area", "block_model"),
    *("grade_tonnage", "levelling", "aeromagnetic", "reflection_depths", "cluster"),
)
_PUBLIC_NAME = re.compile(r"(?:xk|\w+\.krige)\.(\w+)(?:\(.*\))?")
_ACCESSOR_NAMES = {"grid": "covering_grid", "method": "method_of"}


def reading_order(file_name):
    """The gallery starts with the simplest examples, and one that is not listed comes last."""
    name = Path(file_name).stem
    return _FIRST_EXAMPLES.index(name) if name in _FIRST_EXAMPLES else len(_FIRST_EXAMPLES)


def _link_to_gallery(app, page, source):
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    source[0] = source[0].replace("](../examples)", "](gallery/index.rst)")


def _public_name(code):
    """That which `xk.Search(24)`, `ds.krige.fit` or `Ordinary` stands for; otherwise None."""
    if code == "ds.krige":
        return "krige"
    if match := _PUBLIC_NAME.fullmatch(code):
        name = match[1] if code.startswith("xk.") else _ACCESSOR_NAMES.get(match[1], match[1])
        return name if name in xkrige.__all__ else None
    name = code.partition("(")[0]
    return name if name[:1].isupper() and name in xkrige.__all__ else None


def _link_to_reference(app, document):
    if not document["source"].endswith(".md"):
        return
    for literal in list(document.findall(nodes.literal)):
        is_plain = isinstance(literal.parent, nodes.paragraph)
        if is_plain and (name := _public_name(literal.astext())):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=f"xkrige.{name}")
            literal.replace_self(link)
            link.append(literal)


def setup(app):
    app.connect("source-read", _link_to_gallery)
    app.connect("doctree-read", _link_to_reference)
    return {"parallel_read_safe": True}
