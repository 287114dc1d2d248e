"""`xkrige.simulate`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import xarray as xr
from numpy.typing import DTypeLike

from xkrige.calls.argument_types import (
    ChunksLike,
    Duplicates,
    MaskLike,
    Names,
    SamplesLike,
    TargetOrFile,
)
from xkrige.calls.gridding import checked_call
from xkrige.calls.saving import destination_for
from xkrige.calls.zarr_options import ZarrOptions
from xkrige.compile_notice import notice_follows_progress
from xkrige.errors import suggests_keywords
from xkrige.io.rasters.raster import Covariates
from xkrige.io.samples import SampleOptions
from xkrige.methods.composite import MethodLike
from xkrige.models.quantities import Block
from xkrige.system.limits import LimitsLike
from xkrige.system.realizations import (
    REALIZATION,
    SIMULATION,
    RealizationsLike,
    checked_realizations,
)
from xkrige.tiling.chunking import stated_chunks

if TYPE_CHECKING:  # Zarr is slow to import, and a call without a store does not need it.
    from xkrige.storing.location import StorageOptions, StoreLike
    from xkrige.storing.zarr_layout import Compression


@suggests_keywords
@notice_follows_progress
def simulate(
    samples: SamplesLike,
    name: str,
    target: TargetOrFile | None = None,
    method: MethodLike = None,
    *,
    realizations: RealizationsLike = 1,
    seed: int = 0,
    quantity: Block | None = None,
    mask: MaskLike | None = None,
    variance: bool = False,
    limits: LimitsLike | None = None,
    diagnostics: Names = (),
    chunks: ChunksLike = "auto",
    dtype: DTypeLike = "float64",
    fit_each: bool = False,
    coords: Names | None = None,
    time: str | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
    store: StoreLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    shards: dict[str, int] | None = None,
    compression: Compression | None = "lz4",
    zarr_format: int | None = None,
    storage_options: StorageOptions | None = None,
) -> xr.Dataset:
    """Draw maps that honour the samples and vary as the model says. Also ``ds.krige.simulate``.

    Each realization is Z*(x) + U(x) − U*(x), where Z* is the kriging of the samples, U a random
    field with the model's covariance, and U* its kriging with the same weights (Journel and
    Huijbregts, 1978). A value depends on the samples, the method, the seed, the realization's
    number and the position. It does not depend on the chunks or on the rest of the target.

    Parameters
    ----------
    samples, name, target
        As for `krige`.
    method : Method, Model or mapping, optional
        `Ordinary`, `Simple`, `Universal`, `Residual` or `Cokriging`; or for skewed values
        `Lognormal`, `Transformed` or `Multigaussian`. Whatever is left out of it is fitted.
    realizations : int or sequence of int, default 1
        How many, or their numbers, from 0. A tile computes all that are asked for, so ask for
        just ``[7]`` to have that one quickly.
    seed : int, default 0
        Another seed gives other realizations. Calls with the same seed draw the same random
        numbers, so give each variable its own if their errors are to be independent.
    quantity : Block, optional
        Simulate the points of each block, transform them back, and average them.
    variance : bool, default False
        True adds the method's own `estimate` and `variance`, at the cost of a second kriging.
    limits : (float or None, float or None), optional
        Clip the values, and in a block the points before they are averaged.
    chunks : "auto", int, tuple or mapping
        The tiles. A size for ``"realization"`` only cuts up what each tile computes together.
    mask, diagnostics, dtype, fit_each, coords, time, error_variance, groups, domains, duplicates
        As for `krige`. Slices of a stack, and domains, are independent of each other.
    covariates : mapping, optional
        Rasters by name, as for `krige`.
    store, overwrite, progress, shards, compression, zarr_format, storage_options
        As for `krige`.

    Returns
    -------
    xarray.Dataset
        `simulation`, whose first dimension is `realization`, and `status`. It is lazy, or backed
        by the Zarr store or netCDF file.

    See Also
    --------
    krige : The mean and the variance of the realizations, without drawing any.
    random_field : Realizations that no samples constrain.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 100], "y": [0, 0], "t": [1.0, 3.0]})
    >>> grid = xk.grid((0, 100), (0, 100), spacing=10)
    >>> model = xk.Spherical(sill=1, range=80)
    >>> sims = xk.simulate(table, "t", grid, model, realizations=200, limits=(0, None))
    >>> share_above = (sims.simulation > 2).mean(("y", "x"))
    >>> round(float(share_above.mean()), 1)
    0.5
    """
    wanted = checked_realizations(realizations, seed)
    along_realizations, chunks = _without_realizations(chunks, len(wanted.numbers))
    zarr_options = ZarrOptions(
        shards=shards,
        compression=compression,
        zarr_format=zarr_format,
        storage_options=storage_options,
    )
    destination = destination_for(store, overwrite, progress, zarr_options)
    sample_options = SampleOptions(
        coords=coords,
        time=time,
        error_variance=error_variance,
        groups=groups,
        domains=domains,
        duplicates=duplicates,
        covariates=covariates,
    )
    call = checked_call(
        samples,
        name,
        target,
        method,
        sample_options,
        quantity=quantity,
        mask=mask,
        variance=variance,
        limits=limits,
        diagnostics=diagnostics,
        chunks=chunks,
        dtype=dtype,
        fit_each=fit_each,
        realizations=wanted,
    )
    if destination is None:
        result = call.fitted_result(call.arrange())
        if along_realizations is None:
            return result
        rechunked = result[SIMULATION].variable.chunk({REALIZATION: along_realizations})
        return result.assign({SIMULATION: rechunked})
    if along_realizations is not None:
        stored_chunks = {REALIZATION: max(along_realizations)}
        destination.layout = replace(destination.layout, chunks=stored_chunks)
    return destination.write(destination.run_of_call(call))


def _without_realizations(
    chunks: ChunksLike, count: int
) -> tuple[tuple[int, ...] | None, ChunksLike]:
    """The chunks that are stated along the realizations, and the rest, which are the tiles."""
    if not isinstance(chunks, Mapping) or REALIZATION not in chunks:
        return None, chunks
    stated = stated_chunks({REALIZATION: chunks[REALIZATION]}, {REALIZATION: count}, {})
    others = {dim: size for dim, size in chunks.items() if dim != REALIZATION}
    return stated.get(REALIZATION), others
