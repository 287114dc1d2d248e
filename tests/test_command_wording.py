"""The command speaks of its own flags, and never of Python."""

import ast
import re
from pathlib import Path

import pytest

import xkrige as xk
from xkrige.cli.command_parser import flag_spellings
from xkrige.cli.wording import in_terms_of_flags

PACKAGE = Path(xk.__file__).parent
PYTHON = re.compile(
    r"\b(xk|xr|np|pd|ds)\.|\w=|\w\.\w+\(|\b[A-Za-z_]\w+\("
    r"|Dataset|DataArray|DataFrame|\b(the|its) call\b"
)
# These are the command's own spellings, though they look like Python.
OWN_SYNTAX = re.compile(r"--set \S+|KEY=VALUE|NAME=PATH|'[^']*\(range=[^']*'|'nugget[^']*'|\w\(s\)")

# The command never runs these files' messages, or else never with the arguments that raise them.
FILES_FOR_PYTHON_ONLY = (
    "accessor.py",
    "calls/explaining.py",
    "calls/random_fields.py",
    "calls/scoring.py",
    "io/reading/data_frames.py",
    "methods/sampling_design.py",
    "storing/zarr_layout.py",
)
MESSAGES_FOR_PYTHON_ONLY = (
    "chunks= names",
    "xk.Transformed()",
    "chunks=7 must",
    "For a DataArray, use its accessor",
    "samples must be a Dataset",
    "samples must be the Dataset",
    "Leave out samples=",
    "super().outputs(job)",
    "Read a file with xk.read_samples",
    "takes one slice",
    "This needs a Dataset from ds.krige.variogram",
    "either spacing= or shape=",
    "Open it with xk.read_grid",
    "is not an ESRI ASCII or Surfer grid",
    "mask must be a DataArray",
    "The target must be an xarray object",
    "is no GIS file of polygons or points",
    "The target's polygons must lie along",
    "filled_in must return a method",
    "The target stands where the method belongs",
    "mask chooses among the cells of a target",
    "Declare them as annotated fields",
    "must be a raster: a DataArray",
    "covariates must map names to rasters",
    # The command gives every target its times.
    "Give each row its time",
    "for a DataArray, target.expand_dims",
)


def sentences_in(path):
    """The texts of a file that read as sentences, with 7 for each value that is put into them."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
    pieces = [piece for node in nodes if isinstance(node, ast.JoinedStr) for piece in node.values]
    skipped = set(map(id, docstrings + pieces))
    for node in nodes:
        if id(node) in skipped or not isinstance(node, ast.JoinedStr | ast.Constant):
            continue
        parts = node.values if isinstance(node, ast.JoinedStr) else [node]
        text = "".join(str(part.value) if isinstance(part, ast.Constant) else "7" for part in parts)
        if re.search(r"[A-Za-z]{2,} [a-z]+ [a-z]+|[a-z] .*\.$", text) and "(?" not in text:
            yield text


def messages():
    for path in sorted(PACKAGE.rglob("*.py")):
        name = path.relative_to(PACKAGE).as_posix()
        if not name.startswith(("cli/wording.py", *FILES_FOR_PYTHON_ONLY)):
            yield from ((name, text) for text in sentences_in(path))


def test_no_message_that_the_command_can_show_speaks_of_python():
    """Reword a message that fails, give it a phrase in cli/wording.py, or list it above."""
    faults = []
    for name, text in messages():
        if any(words in text for words in MESSAGES_FOR_PYTHON_ONLY):
            continue
        shown = in_terms_of_flags(text)
        unknown_flags = set(re.findall(r"--[a-z][a-z-]+", shown)) - flag_spellings()
        # 7=7 stands for a keyword whose name is put in.
        if unknown_flags or PYTHON.search(OWN_SYNTAX.sub("", shown).replace("7=", "")):
            faults.append(f"{name}: {shown}")
    assert faults == [], "\n".join(faults)


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Pass dayfirst=True or dayfirst=False.", "Pass --dayfirst or --no-dayfirst."),
        ("Pass missing=['<0.5', -99] to", "Pass --missing '<0.5' -99 to"),
        ("as in coords=('east m', 'y').", "as in --coords 'east m' y."),
        ("lag=2.5 and max_lag=1e+06 must", "--lag 2.5 and --max-lag 1000000.0 must"),
        ("delimiter='\\t' does not", "--delimiter '\\t' does not"),
        ("Raise max_points, or", "Raise --max-points, or"),
        ("Use Intrinsic(order=2), or", "Use --method intrinsic --set order=2, or"),
        ("or use RegularizedSpline.", "or use --method regularized-spline."),
        ("such as xk.Search(max_points=32).", "such as --max-points 32."),
        (f"{xk.Search(None, radius=(9, 4))!r} has", "--max-points all --radius 9 4 has"),
        (
            f"{xk.Ordinary(xk.Nugget(1), xk.Seamless(64))!r}.",
            "--method ordinary --model 'Nugget(sill=1)' --seamless 64.",
        ),
        ("Take fewer, as in ds.isel(time=slice(10)).", "Take fewer."),
        ("xk.Gradient() needs", "--quantity gradient needs"),
    ],
)
def test_keywords_and_classes_become_flags(message, shown):
    assert in_terms_of_flags(message) == shown


def test_the_users_own_text_and_models_stay_as_they_are():
    model = xk.Nugget(0.1) + xk.Spherical(sill=1, range=(9, 4), azimuth=30)
    message = f"crs=1 (x=2).csv: the samples' column 'max_lag' holds 'z=False' under {model!r}."
    assert in_terms_of_flags(message, ["crs=1 (x=2).csv"]) == message
