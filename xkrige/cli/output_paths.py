"""Checks of the paths that a command will write, made before any long work."""

from argparse import Namespace
from pathlib import Path

from xkrige.cli.covariate_flags import raster_paths
from xkrige.errors import InputError, optional_module
from xkrige.storing.files import check_file, file_kind

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def prepare_outputs(options: Namespace) -> None:
    """Refuse outputs that cannot be written, and make folders for the figure and the method."""
    _check_distinct(
        inputs=[*_stated_paths(options, "samples", "like", "mask"), *raster_paths(options)],
        outputs=_stated_paths(options, "output", "plot", "save_method"),
    )
    # A grid's output is checked by its destination.
    if options.output and options.command not in ("grid", "simulate"):
        if file_kind(options.output) != "csv":
            raise InputError(f"{options.command} writes a table. End {options.output!r} in .csv.")
        check_file(options.output, options.overwrite)
    if getattr(options, "hillshade", False) and not options.plot:
        raise InputError("--hillshade shades a figure. Name one too, as in --plot map.png.")
    if options.plot:
        # This backend needs no display.
        optional_module("matplotlib", "plot", "--plot").use("agg")
        if Path(options.plot).suffix.lower() not in _FIGURE_SUFFIXES:
            raise InputError(f"--plot {options.plot!r} must end in .png, .pdf, .svg or .jpg.")
    for path in _stated_paths(options, "plot", "save_method"):
        Path(path).parent.mkdir(parents=True, exist_ok=True)


def _stated_paths(options: Namespace, *flag_names: str) -> list[str]:
    """The paths of those flags that this command has and the user typed."""
    paths = [getattr(options, name, None) for name in flag_names]
    return [path for path in paths if path]


def _check_distinct(inputs: list[str], outputs: list[str]) -> None:
    taken = {Path(path).resolve() for path in inputs}
    for path in outputs:
        resolved = Path(path).resolve()
        if resolved in taken:
            raise InputError(f"{path!r} is an input, or another output. Write somewhere else.")
        taken.add(resolved)
