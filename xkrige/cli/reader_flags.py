"""The samples that the flags describe, and the keywords with which a table is read."""

from argparse import Namespace

import xarray as xr

import xkrige as xk
from xkrige.cli.flags import READER_FLAGS, Keywords, stated_keywords
from xkrige.errors import InputError
from xkrige.io.reading import is_grid_file
from xkrige.io.reading.coordinate_columns import match_column


def reader_keywords(options: Namespace) -> Keywords:
    """Those of ``read_samples`` that the user typed."""
    keywords = stated_keywords(options, READER_FLAGS)
    names_no_column = options.z is not None and options.z.lower() in ("", "none")
    if options.no_z and options.z is not None and not names_no_column:
        raise InputError(f"--no-z cannot go with --z {options.z!r}. Leave out one or the other.")
    if options.no_z or names_no_column:
        keywords["z"] = False
    return keywords


def samples_from_flags(options: Namespace) -> xr.Dataset:
    """A table, or an ESRI or Surfer grid, whose values take the name that --value gives."""
    keywords = reader_keywords(options)
    if options.space_time and options.station:
        # The table stays long, so its stations may move, and need not share their times.
        del keywords["station"]
        samples = xk.read_samples(options.samples, **keywords)
        match_column({*samples.variables, *samples.dims}, options.station, "station")
        return samples
    if not is_grid_file(options.samples, options.layer):
        return xk.read_samples(options.samples, **keywords)
    if keywords.get("z") is False:  # A grid never has one.
        del keywords["z"]
    for keyword in keywords:
        if keyword not in ("crs", "missing", "layer"):
            raise InputError(f"{keyword}= does not apply to a grid. Leave it out.")
    return xk.read_grid(options.samples, name=options.value, **keywords)
