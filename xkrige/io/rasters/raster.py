"""A raster that has been opened, and of which nothing has been read."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.coordinates import Axes
from xkrige.io.rasters.pixels import Pixels
from xkrige.io.rasters.placement import Placement
from xkrige.io.variables import Attributes

_Source: TypeAlias = xr.DataArray | xr.Dataset | str | os.PathLike[str]
# The second of a pair chooses a band, by its number from 1 or its description, or a variable.
RasterLike: TypeAlias = _Source | tuple[_Source, int | str]
Covariates: TypeAlias = Mapping[str, RasterLike] | xr.Dataset


def check_covariates(given: object) -> None:
    """Refuse what a user passed as ``covariates=``, unless it gives each raster a name."""
    if given is None or (isinstance(given, Mapping) and all(isinstance(k, str) for k in given)):
        return
    if isinstance(given, Mapping):
        raise InputError(
            "covariates must map names to rasters, and each name must be text. Classes are named "
            "in the method, as in xk.Universal(drift=0, external=[xk.Classes('soil')])."
        )
    raise InputError(
        "covariates must map names to rasters, as in covariates={'dem': 'dem.tif'}, and not be a "
        f"{type(given).__name__} without such names. For variables that the samples have, use "
        "xk.Universal(external=[...])."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Raster:
    """Its pixels lie along the dimensions of `layers`, and then along those of `placement`."""

    name: str
    pixels: Pixels
    axes: Axes
    placement: Placement
    # The labels along each dimension that is not in space, such as time. A `RangeIndex` stands
    # where there are none.
    layers: Mapping[Hashable, pd.Index]
    attributes: Attributes
    # Whether a point takes the value of the pixel that holds it, as for classes.
    takes_nearest: bool = False

    @cached_property
    def token(self) -> str:
        """What changes whenever the pixels may have."""
        return self.pixels.token

    def __repr__(self) -> str:
        return f"Raster({self.name!r})"
