"""The types of the arguments that the public functions have in common."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xkrige.io.targets import TargetLike


class Shape(Protocol):
    """A Shapely shape, a GeoSeries or a GeoDataFrame."""

    @property
    def __geo_interface__(self) -> object: ...


GeoJson: TypeAlias = dict[str, Any]

SamplesLike: TypeAlias = xr.Dataset | pd.DataFrame
TargetOrFile: TypeAlias = TargetLike | Shape | str | os.PathLike[str]
Names: TypeAlias = str | Sequence[str]
Duplicates: TypeAlias = Literal["mean", "first", "raise"]
Numbers: TypeAlias = float | Sequence[float] | np.ndarray
MaskLike: TypeAlias = xr.DataArray | ArrayLike | str | os.PathLike[str] | Shape | GeoJson
PolygonLike: TypeAlias = Shape | GeoJson | str | os.PathLike[str] | ArrayLike
FoldsLike: TypeAlias = int | str | xr.DataArray | ArrayLike

_ChunkSize: TypeAlias = int | Literal["auto"] | Sequence[int] | None
ChunksLike: TypeAlias = (
    _ChunkSize | Sequence[_ChunkSize] | Mapping[str, _ChunkSize] | Mapping[Hashable, _ChunkSize]
)
