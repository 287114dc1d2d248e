"""The command's flags, in groups. Most have the name of the keyword that they are passed as."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from xkrige.cli.literals import parse_literal

# Keywords for a call of the library. argparse gives its values no types; the call checks them.
Keywords = dict[str, Any]


@dataclass(frozen=True)
class Flag:
    """A flag's name, with underscores for dashes, and its settings for argparse."""

    name: str
    help: str | None = None
    type: Callable[[str], object] | None = None
    nargs: str | int | None = None
    metavar: str | tuple[str, ...] | None = None
    choices: tuple[str, ...] | None = None
    action: object = None
    const: object = None

    @property
    def spelling(self) -> str:
        """The flag as it is typed."""
        return "--" + self.name.replace("_", "-")

    @property
    def settings(self) -> Keywords:
        """The keywords of ``add_argument``, some of whose actions refuse even a None."""
        return {
            key: value for key, value in vars(self).items() if key != "name" and value is not None
        }


def stated_keywords(options: argparse.Namespace, flags: Iterable[Flag]) -> Keywords:
    """The values of those flags that the user typed, so that the rest keep their defaults."""
    keywords = {}
    for flag in flags:
        value = getattr(options, flag.name)
        if value is not None:
            keywords[flag.name] = value
    return keywords


METHOD_NAMES = (
    "ordinary",
    "simple",
    "universal",
    "residual",
    "intrinsic",
    "cokriging",
    "indicator",
    "probability",
    "lognormal",
    "transformed",
    "multigaussian",
    "disjunctive",
    "inverse-distance",
    "nearest",
    "trend-surface",
    "triangulation",
    "minimum-curvature",
    "harmonic",
    "regularized-spline",
)

# A tab is hard to type in a shell.
_DELIMITER_NAMES = {"\\t": "\t", "tab": "\t", "space": " "}


def _delimiter(text: str) -> str:
    return _DELIMITER_NAMES.get(text.lower(), text)


def _chunks(text: str) -> int | str:
    if text != "auto" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"a number of rows or auto is needed, not {text!r}")
    return text if text == "auto" else int(text)


# Keywords of xk.read_samples.
READER_FLAGS = (
    Flag("x", metavar="NAME", help="the columns of the coordinates, if they are not found"),
    Flag("y", metavar="NAME"),
    Flag("z", metavar="NAME"),
    Flag("crs", help="of the samples, such as EPSG:28992"),
    Flag("to_crs", metavar="CRS", help="convert the samples' coordinates to this CRS"),
    Flag("station", metavar="NAME", help="with --time, turns a long table into a stack"),
    Flag("time", metavar="NAME", help="the samples' times: an axis, unless there is --station"),
    Flag("missing", nargs="*", metavar="CODE", help="what stands for no data"),
    Flag("names", nargs="+", metavar="NAME", help="the columns of a file with no header"),
    Flag("encoding"),
    Flag("delimiter", type=_delimiter, metavar="CHARACTER", help="or \\t, tab or space"),
    Flag("decimal", metavar="CHARACTER"),
    Flag("dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is in February"),
    Flag("sheet", metavar="NAME", help="or its number, counted from 0"),
    Flag("layer", metavar="NAME", help="a GIS file's layer, or the file within a ZIP archive"),
    Flag("chunks", type=_chunks, metavar="ROWS", help="or auto; leaves a large file on disk"),
    Flag(
        "below_detection",
        metavar="RULE",
        help="what <0.5 counts as: half, limit, zero, missing, or a fraction of the limit",
    ),
)
NO_Z_FLAG = Flag("no_z", action="store_true", help="there is no z, whatever the columns are called")
SPACE_TIME_FLAG = Flag(
    "space_time", action="store_true", help="with --station, make --time an axis all the same"
)
# Keywords of every call of the accessor.
SAMPLE_FLAGS = (
    Flag("coords", nargs="+", metavar="NAME", help="the axes to use, x first"),
    Flag("error_variance", metavar="NUMBER_OR_NAME", help="measurement error"),
    Flag("groups", metavar="NAME", help="each sample's line or hole"),
    Flag("domains", metavar="NAME", help="hard boundaries"),
    Flag("duplicates", choices=("mean", "first", "raise")),
)
COVARIATE_FLAGS = (
    Flag(
        "covariates",
        nargs="+",
        action="extend",
        metavar="NAME=PATH",
        help="rasters in any CRS, read at the samples and the cells; PATH:BAND chooses a band or a "
        "variable. Without --external, they are all an external drift",
    ),
    Flag("classes", nargs="+", metavar="NAME", help="covariates with a mean for each value"),
)
# Keywords of ds.krige.variogram.
VARIOGRAM_FLAGS = (
    Flag("lag", type=float),
    Flag("max_lag", type=float),
    Flag("time_lag", type=parse_literal, metavar="LAG", help="with --time, such as 6h or 1D"),
    Flag("max_time_lag", type=parse_literal, metavar="LAG"),
    Flag("azimuth", nargs="+", type=float, metavar="DEGREES"),
    Flag("dip", type=float),
    Flag("tolerance", type=float),
    Flag("bandwidth", type=float),
    Flag("drift", type=int, help="use the residuals from a polynomial of this degree"),
    Flag("external", nargs="+", metavar="NAME", help="use the residuals from these covariates"),
    Flag("estimator", choices=("matheron", "cressie")),
    Flag("pairs", nargs="+", choices=("all", "within", "between")),
    Flag("other", metavar="NAME", help="a second variable, for the cross-variogram"),
)
# Keywords of one method or another.
METHOD_PARAMETER_FLAGS = (
    Flag("drift", type=int, help="the degree of the polynomial drift"),
    Flag("trend", metavar="REGRESSOR", help="scikit-learn's, as 'RandomForestRegressor(200)'"),
    Flag("external", nargs="+", metavar="NAME", help="covariates: in --covariates or --like"),
    Flag("secondary", nargs="+", metavar="NAME", help="the other variables, for cokriging"),
    Flag(
        "variance_scale",
        choices=("constant", "local"),
        help="'local' scales the kriging variance to the errors nearby (default: the fit decides)",
    ),
    Flag("cutoffs", nargs="+", type=float, metavar="Z", help="for probabilities"),
    Flag("quantiles", nargs="+", type=float, metavar="Q", help="for multigaussian and transformed"),
    Flag("power", type=float, help="for inverse-distance and transformed"),
    Flag("shift", type=float, help="added to the values, for transformed"),
    Flag("tension", type=float, help="for minimum-curvature and regularized-spline"),
    Flag("degree", type=int, help="for trend-surface"),
)
# Keywords of xk.Search.
SEARCH_FLAGS = (
    Flag(
        "max_points",
        metavar="N",
        help="the nearest N samples, or 'all'; 32 if only other flags of the search are given. "
        "With none of them, all are used up to 200; beyond that kriging and splines are "
        "--seamless, and inverse-distance takes 32",
    ),
    Flag("min_points", type=int, metavar="N"),
    Flag("radius", nargs="+", type=float, metavar="R", help="or an ellipse's semi-axes"),
    Flag("azimuth", type=float, help="of the ellipse and the sectors"),
    Flag("sectors", type=int, metavar="N"),
    Flag("max_per_sector", type=int, metavar="N"),
    Flag("max_per_group", type=int, metavar="N"),
    Flag("time_radius", type=parse_literal, metavar="LAG", help="with --time, such as 36h or 5D"),
)
# Its value is a number, or True where the size is left to be chosen.
SEAMLESS_FLAG = Flag(
    "seamless",
    nargs="?",
    type=int,
    const=True,
    metavar="N",
    help="a map without jumps, close to that from all the samples; N is the size of each system",
)

TARGET_TIME_FLAGS = (
    Flag("times", nargs="+", metavar="TIME", help="when to estimate, or 'samples' for all theirs"),
    Flag("time_step", metavar="STEP", help="such as 6h, 1D, month or year"),
    Flag("time_bounds", nargs=2, metavar=("FIRST", "LAST"), help="(default: the samples')"),
)

NO_VARIANCE_FLAG = Flag("no_variance", action="store_true", help="leave it out, and its cost")
SIMULATION_FLAGS = (
    Flag("realizations", type=int, metavar="N", help="how many (default: 1)"),
    Flag("first", type=int, metavar="K", help="the number of the first (default: 0)"),
    Flag("seed", type=int, help="another gives other realizations (default: 0)"),
    Flag("variance", action="store_true", help="add the kriging estimate and its variance"),
)

LIMITS_FLAG = Flag(
    "limits",
    nargs=2,
    metavar=("LEAST", "GREATEST"),
    help="clip the values; None leaves an end open, as in --limits 0 None",
)

MODEL_FLAG = Flag(
    "model", help="such as 'nugget + spherical(range=900)'; what is left out is fitted"
)
METHOD_FLAGS = (
    *METHOD_PARAMETER_FLAGS,
    Flag("method", metavar="NAME", help=f"one of: {', '.join(METHOD_NAMES)}"),
    MODEL_FLAG,
    LIMITS_FLAG,
    Flag("set", action="append", metavar="KEY=VALUE", help="any other parameter"),
    Flag("method_json", metavar="PATH", help="a saved method, or a Zarr result"),
    Flag("save_method", metavar="PATH", help="write the fitted method's JSON"),
)
# Those that can change the drift's coefficients, which come from all the samples.
_OF_THE_DRIFT = (
    *("drift", "external", "variance_scale", "power", "shift"),
    *("method", "model", "set", "method_json", "save_method"),
)
DRIFT_FLAGS = tuple(flag for flag in METHOD_FLAGS if flag.name in _OF_THE_DRIFT)
FOLD_FLAGS = (
    Flag("folds", help="a number, 'blocks', 'day' or a column (default: leave one out)"),
    Flag("block_size", type=float, metavar="SIDE"),
    Flag("exclude_radius", type=float, metavar="R"),
)
