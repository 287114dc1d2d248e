"""The rasters of --covariates, and the external drift that they and --classes describe."""

import re
from argparse import Namespace
from pathlib import Path

from xkrige.errors import InputError
from xkrige.io.rasters.raster import RasterLike
from xkrige.models.classes import Classes

_WITH_BAND = re.compile(r"(.+\.\w+):([^/\\:]+)")


def _paths_and_bands(options: Namespace) -> dict[str, tuple[str, str | None]]:
    """From words such as dem=dem.tif, nir=scene.tif:4, or just dem.tif."""
    rasters = {}
    for word in options.covariates or ():
        name, equals_sign, path = word.partition("=")
        is_named = bool(equals_sign) and not Path(word).exists() and "://" not in name
        path = path if is_named else word
        band = None
        with_band = _WITH_BAND.fullmatch(path)
        if with_band and not Path(path).exists():
            path, band = with_band.groups()
        if not is_named:
            name = band if band and not band.isdecimal() else Path(path).stem
        if not name or not path:
            raise InputError(f"--covariates {word!r} must have the form NAME=PATH.")
        if name in rasters:
            raise InputError(
                f"--covariates has two rasters called {name!r}. Give each its own name."
            )
        rasters[name] = (path, band)
    return rasters


def raster_paths(options: Namespace) -> list[str]:
    """The files of --covariates."""
    return [path for path, _ in _paths_and_bands(options).values()]


def rasters_from_flags(options: Namespace) -> dict[str, RasterLike]:
    """As the keyword ``covariates`` takes them."""
    rasters: dict[str, RasterLike] = {}
    for name, (path, band) in _paths_and_bands(options).items():
        rasters[name] = path if band is None else (path, int(band) if band.isdecimal() else band)
    return rasters


def external_from_flags(options: Namespace) -> list[str | Classes]:
    """--external, or else each raster that no other flag names; and all of --classes."""
    others = [options.domains, options.groups, options.error_variance, vars(options).get("other")]
    others += vars(options).get("secondary") or []
    names = options.external or [name for name in _paths_and_bands(options) if name not in others]
    classes = options.classes or []
    names = [*names, *(name for name in classes if name not in names)]
    return [Classes(name) if name in classes else name for name in names]
