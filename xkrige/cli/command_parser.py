"""The parser of the command line."""

import argparse
import re
from collections.abc import Iterable
from functools import cache
from typing import Any, NoReturn

from xkrige.cli.flags import (
    COVARIATE_FLAGS,
    DRIFT_FLAGS,
    FOLD_FLAGS,
    METHOD_FLAGS,
    MODEL_FLAG,
    NO_VARIANCE_FLAG,
    NO_Z_FLAG,
    READER_FLAGS,
    SAMPLE_FLAGS,
    SEAMLESS_FLAG,
    SEARCH_FLAGS,
    SIMULATION_FLAGS,
    SPACE_TIME_FLAG,
    TARGET_TIME_FLAGS,
    VARIOGRAM_FLAGS,
    Flag,
)

_USAGE_ERROR = 2
# argparse names the Python types that it expected.
_EXPECTED = {
    "invalid float value:": "a number is needed, not",
    "invalid int value:": "a whole number is needed, not",
}


class _Parser(argparse.ArgumentParser):
    """A parser whose errors take one line."""

    def __init__(self, **settings: Any) -> None:
        # A short form that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)
        # argparse would take -1e30 for a flag.
        self._negative_number_matcher = re.compile(r"^-\.?\d")

    def error(self, message: str) -> NoReturn:
        for of_argparse, plain in _EXPECTED.items():
            message = message.replace(of_argparse, plain)
        self.exit(_USAGE_ERROR, f"xkrige: error: {message}. See `{self.prog} --help`.\n")


_RESULT_FORMATS = ".zarr, .nc, .tif, .csv, .gpkg or .geojson"


def build_parser() -> argparse.ArgumentParser:
    """The parser of ``xkrige`` and its commands."""
    parser = _Parser(prog="xkrige", description="Kriging from files.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")

    grid = add_command("grid", "estimate on a grid or at points")
    _add_inputs_and_outputs(grid, _RESULT_FORMATS, needs_output=True)
    _add_map(grid, ("block", "gradient", "mean"), [NO_VARIANCE_FLAG])

    simulate = add_command("simulate", "draw realizations on a grid or at points")
    _add_inputs_and_outputs(simulate, _RESULT_FORMATS, needs_output=True)
    _add_map(simulate, ("block",), SIMULATION_FLAGS)

    variogram = add_command("variogram", "compute a variogram and fit a model")
    _add_inputs_and_outputs(variogram, "a CSV file", needs_output=False)
    _add_group(variogram, "variogram", [*VARIOGRAM_FLAGS, MODEL_FLAG])

    validate = add_command("validate", "cross-validate a method")
    _add_inputs_and_outputs(validate, "a CSV file", needs_output=False)
    _add_group(validate, "method", METHOD_FLAGS)
    _add_group(validate, "search", [SEAMLESS_FLAG, *SEARCH_FLAGS])
    _add_group(validate, "folds", FOLD_FLAGS)
    _add_cells(validate, "a target, to whose distances the folds are matched")

    drift = add_command("drift", "estimate the drift's coefficients and their standard errors")
    _add_inputs_and_outputs(drift, "a CSV file", needs_output=False, has_figure=False)
    _add_group(drift, "method", DRIFT_FLAGS)
    unused = [
        flag for flag in (*METHOD_FLAGS, SEAMLESS_FLAG, *SEARCH_FLAGS) if flag not in DRIFT_FLAGS
    ]
    drift.set_defaults(plot=None, **{flag.name: None for flag in unused})

    info = commands.add_parser("info", help="describe a stored result")
    info.add_argument("store", help="a Zarr store, or a netCDF file or GeoTIFF, from xkrige")
    return parser


@cache
def flag_spellings() -> frozenset[str]:
    """Every flag of every command, as it is typed."""
    spellings: set[str] = set()
    parsers = [build_parser()]
    while parsers:
        for action in parsers.pop()._actions:
            spellings.update(action.option_strings)
            if isinstance(action.choices, dict):  # These are the commands.
                parsers += action.choices.values()
    return frozenset(spellings)


def _add_group(command: argparse.ArgumentParser, title: str, flags: Iterable[Flag]) -> None:
    group = command.add_argument_group(title)
    for flag in flags:
        group.add_argument(flag.spelling, **flag.settings)


def _add_inputs_and_outputs(
    command: argparse.ArgumentParser,
    output_help: str,
    *,
    needs_output: bool,
    has_figure: bool = True,
) -> None:
    command.add_argument("samples", help="a table, or a netCDF or Zarr file")
    command.add_argument("--value", required=True, metavar="NAME", help="the variable")
    command.add_argument("-o", "--output", required=needs_output, metavar="PATH", help=output_help)
    if has_figure:
        command.add_argument("--plot", metavar="PATH", help="draw a figure, such as map.png")
    command.add_argument("--overwrite", action="store_true", help="replace an earlier output")
    command.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    of_samples = [*READER_FLAGS, NO_Z_FLAG, SPACE_TIME_FLAG, *SAMPLE_FLAGS]
    _add_group(command, "reading the samples", of_samples)
    _add_group(command, "covariates", COVARIATE_FLAGS)


def _add_cells(command: argparse.ArgumentParser, title: str) -> None:
    group = command.add_argument_group(title)
    cells = group.add_mutually_exclusive_group()
    cells.add_argument("--spacing", nargs="+", type=float, metavar="SIDE", help="x first")
    cells.add_argument(
        "--like", metavar="PATH", help="a grid, a table, or a file of polygons or points"
    )
    group.add_argument(
        "--bounds", nargs="+", type=float, metavar="EDGE", help="XMIN XMAX YMIN YMAX"
    )
    group.add_argument("--mask", metavar="PATH", help="a file of polygons, or 'hull'")
    group.add_argument("--max-distance", type=float, metavar="D", help="mask cells beyond it")
    for flag in TARGET_TIME_FLAGS:
        group.add_argument(flag.spelling, **flag.settings)


def _add_map(
    command: argparse.ArgumentParser, quantities: tuple[str, ...], own_flags: Iterable[Flag]
) -> None:
    """The flags of a command that computes tiles."""
    _add_cells(command, "target")
    group = command.add_argument_group("result")
    for flag in own_flags:
        group.add_argument(flag.spelling, **flag.settings)
    group.add_argument("--quantity", choices=quantities)
    group.add_argument("--diagnostics", nargs="+", default=(), metavar="NAME")
    group.add_argument("--dtype", choices=("float64", "float32"), default="float64")
    group.add_argument("--zarr-format", type=int, choices=(3, 2), help="2 is for older GDAL")
    group.add_argument("--compression", choices=("lz4", "zstd", "zlib", "none"), help="of Zarr")
    command.add_argument(
        "--hillshade", action="store_true", help="shade the map, and leave its samples off"
    )
    command.add_argument("--quiet", action="store_true", help="show no progress")
    _add_group(command, "method", METHOD_FLAGS)
    _add_group(command, "search", [SEAMLESS_FLAG, *SEARCH_FLAGS])
