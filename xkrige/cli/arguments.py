"""The command's flags."""

import argparse
import re
from typing import Any, NoReturn

METHODS = (
    "ordinary simple universal residual intrinsic cokriging indicator probability lognormal "
    "multigaussian disjunctive inverse-distance nearest trend-surface triangulation "
    "minimum-curvature harmonic regularized-spline"
)
METHOD_FLAGS: dict[str, dict[str, Any]] = {
    "drift": {"type": int, "help": "the degree of the polynomial drift"},
    "external": {"nargs": "+", "metavar": "NAME", "help": "covariates, in samples and --like"},
    "secondary": {"nargs": "+", "metavar": "NAME", "help": "the other variables, for cokriging"},
    "cutoffs": {"nargs": "+", "type": float, "metavar": "Z", "help": "for probabilities"},
    "quantiles": {"nargs": "+", "type": float, "metavar": "Q", "help": "for multigaussian"},
    "power": {"type": float, "help": "for inverse-distance"},
    "tension": {"type": float, "help": "for minimum-curvature and regularized-spline"},
    "degree": {"type": int, "help": "for trend-surface"},
}
SEARCH_FLAGS: dict[str, dict[str, Any]] = {
    "max_points": {"metavar": "N", "help": "a number, or 'all' (default: all up to 200, else 32)"},
    "min_points": {"type": int, "metavar": "N"},
    "radius": {"nargs": "+", "type": float, "metavar": "R", "help": "or an ellipse's semi-axes"},
    "azimuth": {"type": float, "help": "of the ellipse and the sectors"},
    "sectors": {"type": int, "metavar": "N"},
    "max_per_sector": {"type": int, "metavar": "N"},
    "max_per_group": {"type": int, "metavar": "N"},
}
READER_FLAGS: dict[str, dict[str, Any]] = {
    "x": {"metavar": "NAME", "help": "the columns of the coordinates, if they are not found"},
    "y": {"metavar": "NAME"},
    "z": {"metavar": "NAME"},
    "crs": {"help": "of the samples, such as EPSG:28992"},
    "station": {"metavar": "NAME", "help": "with --time, turns a long table into a stack"},
    "time": {"metavar": "NAME"},
    "missing": {"nargs": "*", "metavar": "CODE", "help": "what stands for no data"},
    "names": {"nargs": "+", "metavar": "NAME", "help": "the columns of a file with no header"},
    "encoding": {},
    "delimiter": {"metavar": "CHARACTER"},
    "decimal": {"metavar": "CHARACTER"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "whether 01/02 is in February"},
    "sheet": {"metavar": "NAME"},
}
SAMPLE_FLAGS: dict[str, dict[str, Any]] = {
    "coords": {"nargs": "+", "metavar": "NAME", "help": "the axes to use, x first"},
    "error_variance": {"metavar": "NUMBER_OR_NAME", "help": "measurement error"},
    "groups": {"metavar": "NAME", "help": "each sample's line or hole"},
    "domains": {"metavar": "NAME", "help": "hard boundaries"},
    "duplicates": {"choices": ("mean", "first", "raise")},
}
VARIOGRAM_FLAGS: dict[str, dict[str, Any]] = {
    "lag": {"type": float},
    "max_lag": {"type": float},
    "azimuth": {"nargs": "+", "type": float, "metavar": "DEGREES"},
    "dip": {"type": float},
    "tolerance": {"type": float},
    "bandwidth": {"type": float},
    "drift": {"type": int, "help": "use the residuals from a polynomial of this degree"},
    "estimator": {"choices": ("matheron", "cressie")},
    "pairs": {"nargs": "+", "choices": ("all", "within", "between")},
    "other": {"metavar": "NAME", "help": "a second variable, for the cross-variogram"},
}
_MODEL = "such as 'nugget + spherical(range=900)'; what is left out is fitted"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # A short form that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"^-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xkrige: error: {message}. See `{self.prog} --help`.\n")


def _add(command: argparse.ArgumentParser, title: str, flags: dict[str, dict[str, Any]]) -> Any:
    group = command.add_argument_group(title)
    for name, options in flags.items():
        group.add_argument(f"--{name.replace('_', '-')}", **options)
    return group


def _command(commands: Any, name: str, summary: str, output: str) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
    command.add_argument("samples", help="a table, or a netCDF or Zarr file")
    command.add_argument("--value", required=True, metavar="NAME", help="the variable")
    command.add_argument("-o", "--output", required=name == "grid", metavar="PATH", help=output)
    command.add_argument("--plot", metavar="PATH", help="draw a figure, such as map.png")
    command.add_argument("--overwrite", action="store_true", help="replace an earlier output")
    command.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    _add(command, "reading the samples", READER_FLAGS | SAMPLE_FLAGS)
    return command


def _add_method(command: argparse.ArgumentParser) -> None:
    group = _add(command, "method", METHOD_FLAGS)
    group.add_argument("--method", metavar="NAME", help=f"one of: {METHODS.replace(' ', ', ')}")
    group.add_argument("--model", help=_MODEL)
    group.add_argument("--set", action="append", metavar="KEY=VALUE", help="any other parameter")
    group.add_argument("--method-json", metavar="PATH", help="a saved method, or a Zarr result")
    group.add_argument("--save-method", metavar="PATH", help="write the fitted method's JSON")
    _add(command, "search", SEARCH_FLAGS)


def _add_target(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("target")
    where = group.add_mutually_exclusive_group()
    where.add_argument("--spacing", nargs="+", type=float, metavar="SIDE", help="x first")
    where.add_argument("--like", metavar="PATH", help="a GeoTIFF, netCDF or Zarr grid, or a table")
    group.add_argument(
        "--bounds", nargs="+", type=float, metavar="EDGE", help="XMIN XMAX YMIN YMAX"
    )
    group.add_argument("--mask", metavar="PATH", help="a file of polygons, or 'hull'")
    group.add_argument("--max-distance", type=float, metavar="D", help="mask cells beyond it")
    group.add_argument("--quantity", choices=("block", "gradient", "mean"))
    group.add_argument("--diagnostics", nargs="+", default=(), metavar="NAME")
    group.add_argument("--dtype", choices=("float64", "float32"), default="float64")
    command.add_argument("--quiet", action="store_true", help="show no progress bar")


def parser() -> argparse.ArgumentParser:
    main = _Parser(prog="xkrige", description="Kriging from files.")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")
    grid = _command(commands, "grid", "estimate on a grid or at points", ".zarr, .nc, .tif or .csv")
    _add_target(grid)
    _add_method(grid)
    variogram = _command(commands, "variogram", "compute a variogram and fit a model", "a CSV file")
    _add(variogram, "variogram", VARIOGRAM_FLAGS).add_argument("--model", help=_MODEL)
    validate = _command(commands, "validate", "cross-validate a method", "a CSV file")
    _add_method(validate)
    group = validate.add_argument_group("folds")
    group.add_argument("--folds", help="a number, 'blocks' or a column (default: leave one out)")
    group.add_argument("--block-size", type=float, metavar="SIDE")
    group.add_argument("--exclude-radius", type=float, default=0, metavar="R")
    info = commands.add_parser("info", help="describe a stored result")
    info.add_argument("store", help="a Zarr store, or a netCDF file or GeoTIFF, from xkrige")
    return main
