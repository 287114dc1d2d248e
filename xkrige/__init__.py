"""Kriging for xarray. Importing it adds ``ds.krige`` to every Dataset and DataArray."""

import importlib
from typing import TYPE_CHECKING, Any

from xkrige import array_accessor as _accessors  # noqa: F401
from xkrige._version import __version__
from xkrige.errors import InputError, KrigingWarning

if TYPE_CHECKING:
    from xkrige.calls.migration import migrate
    from xkrige.calls.scoring import scores
    from xkrige.calls.variography import fit_variogram
    from xkrige.io.grids import grid
    from xkrige.io.reading import read_samples
    from xkrige.methods.base import Method
    from xkrige.methods.cokriging import Cokriging
    from xkrige.methods.composite import ByDomain, BySlice
    from xkrige.methods.disjunctive import Disjunctive
    from xkrige.methods.indicator import Indicator, Probability
    from xkrige.methods.intrinsic import Intrinsic
    from xkrige.methods.inverse_distance import InverseDistance, Nearest
    from xkrige.methods.linear import Ordinary, Simple, Universal
    from xkrige.methods.lognormal import Lognormal
    from xkrige.methods.minimum_curvature import Harmonic, MinimumCurvature
    from xkrige.methods.multigaussian import Multigaussian
    from xkrige.methods.residual import Residual
    from xkrige.methods.spline import RegularizedSpline
    from xkrige.methods.trend_surface import TrendSurface
    from xkrige.methods.triangulation import Triangulation
    from xkrige.models.model import Model
    from xkrige.models.quantities import Block, Gradient, Mean
    from xkrige.models.search import Search
    from xkrige.models.structures import (
        Cubic,
        Exponential,
        Gaussian,
        Generalized,
        GroupError,
        HoleEffect,
        Matern,
        Nugget,
        Power,
        Spherical,
    )
    from xkrige.models.values import from_json
    from xkrige.storing.stores import open_result

# Imported on first use: numba, Zarr and SciPy would otherwise slow every start.
_HOMES = {
    "calls.migration": "migrate",
    "calls.scoring": "scores",
    "calls.variography": "fit_variogram",
    "io.grids": "grid",
    "io.reading": "read_samples",
    "methods.base": "Method",
    "methods.composite": "ByDomain BySlice",
    "methods.cokriging": "Cokriging",
    "methods.disjunctive": "Disjunctive",
    "methods.indicator": "Indicator Probability",
    "methods.intrinsic": "Intrinsic",
    "methods.linear": "Ordinary Simple Universal",
    "methods.lognormal": "Lognormal",
    "methods.multigaussian": "Multigaussian",
    "methods.inverse_distance": "InverseDistance Nearest",
    "methods.minimum_curvature": "Harmonic MinimumCurvature",
    "methods.residual": "Residual",
    "methods.spline": "RegularizedSpline",
    "methods.trend_surface": "TrendSurface",
    "methods.triangulation": "Triangulation",
    "models.model": "Model",
    "models.quantities": "Block Gradient Mean",
    "models.search": "Search",
    "models.structures": (
        "Cubic Exponential Gaussian Generalized GroupError HoleEffect Matern Nugget Power Spherical"
    ),
    "models.values": "from_json",
    "storing.stores": "open_result",
}

__all__ = [
    "Block",
    "ByDomain",
    "BySlice",
    "Cokriging",
    "Cubic",
    "Disjunctive",
    "Exponential",
    "Gaussian",
    "Generalized",
    "Gradient",
    "GroupError",
    "Harmonic",
    "HoleEffect",
    "Indicator",
    "InputError",
    "Intrinsic",
    "InverseDistance",
    "KrigingWarning",
    "Lognormal",
    "Matern",
    "Mean",
    "Method",
    "MinimumCurvature",
    "Model",
    "Multigaussian",
    "Nearest",
    "Nugget",
    "Ordinary",
    "Power",
    "Probability",
    "RegularizedSpline",
    "Residual",
    "Search",
    "Simple",
    "Spherical",
    "TrendSurface",
    "Triangulation",
    "Universal",
    "__version__",
    "fit_variogram",
    "from_json",
    "grid",
    "migrate",
    "open_result",
    "read_samples",
    "scores",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"xkrige.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'xkrige' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
