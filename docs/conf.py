"""How Sphinx builds the manual. `make docs` runs it, and it needs no network."""

import dataclasses
import inspect
import os
import shutil
import sys
from pathlib import Path

import xkrige

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE / "_extensions"))

project = "xkrige"
author = "The xkrige developers"
copyright = "2026, the xkrige developers"
release = xkrige.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "drawn_math",
    "site_links",
]
exclude_patterns = ["_build", "_extensions", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False
# Members are described once, on the base class that brings them.
autosummary_context = {
    "documented_members": {
        "Model": ["variogram", "covariance", "covariance_at", "scaled", "is_complete", "has_sill"],
        "Method": ["replace", "to_json", "check", "filled_in", "summarise", "estimator", "outputs"],
        "BoundedStructure": ["shape", "shape_derivative"],
        "MovingWindowMethod": ["estimate"],
        "FitData": ["spacing"],
        "SampleView": ["runs", "evenly_spread"],
    }
}
copybutton_exclude = ".linenos, .gp, .go"

# The examples run where they lie and write files there, so the gallery is built from a copy.
EXAMPLES = HERE / "_build" / "examples"
shutil.rmtree(EXAMPLES, ignore_errors=True)
shutil.copytree(HERE.parent / "examples", EXAMPLES)
shutil.copytree(
    HERE.parent / "data", EXAMPLES / "data", ignore=shutil.ignore_patterns("*.md", "*.py")
)
sphinx_gallery_conf = {
    "examples_dirs": os.path.relpath(EXAMPLES, HERE),
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "site_links.reading_order",
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "min_reported_time": 3600,
    "remove_config_comments": True,
    "show_signature": False,
    "thumbnail_size": (560, 360),
    "write_computation_times": False,
}

smartquotes = False  # Quoted words in the docstrings are Python's strings.
html_theme = "pydata_sphinx_theme"
html_title = "xkrige"
html_math_renderer = "drawn"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_sourcelink = False
html_sidebars = {"index": [], "tutorial": [], "choosing": [], "gallery/index": []}
html_theme_options = {
    "navbar_align": "left",
    "navigation_with_keys": False,
    "secondary_sidebar_items": {"*": ["page-toc"], "api/*": [], "gallery/*": []},
    "footer_end": [],
}


def constructor_signature(app, kind, name, value, options, signature, returned):
    """Sphinx would show that of `__new__`, which only checks the keywords."""
    if kind != "class" or not dataclasses.is_dataclass(value):
        return None
    _, *parameters = inspect.signature(value.__init__).parameters.values()
    bare = [parameter.replace(annotation=inspect.Parameter.empty) for parameter in parameters]
    return str(inspect.Signature(bare)), None


def setup(app):
    app.connect("autodoc-process-signature", constructor_signature)
