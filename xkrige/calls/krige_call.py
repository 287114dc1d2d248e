"""A call of `xkrige.krige` whose arguments have been checked, and whose fit is still to come."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from xkrige.calls.arranged_samples import ArrangedSamples, arrange_samples
from xkrige.calls.distant_targets import distance_warning, range_warning, time_warning
from xkrige.calls.empty_targets import emptiness_warning, suspect_statuses
from xkrige.calls.fitting import fit_method
from xkrige.calls.lazy_result import lazy_result
from xkrige.calls.planning import plans_for_tiles
from xkrige.calls.request import Request
from xkrige.calls.unused_axes import warn_of_timeless_models, warn_of_unused_target_axes
from xkrige.errors import one_call, warn_once
from xkrige.io.metadata import MethodRequest
from xkrige.io.targets import Target
from xkrige.methods.base import Method
from xkrige.methods.composite import leaves_of
from xkrige.methods.kriging_method import warn_if_not_differentiable
from xkrige.methods.patch_needs import assignments_with_patches
from xkrige.methods.simulator import check_can_simulate
from xkrige.system.job import Job
from xkrige.system.outputs import STATUS
from xkrige.tiling.chunking import stated_chunks, target_chunks
from xkrige.tiling.polygon_tiles import polygon_chunks
from xkrige.tiling.time_chunks import scales_in_time

# Each tile of a simulation draws its waves again, and sums them at the samples around it too.
_GROWTH_OF_SIMULATED_TILES = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class KrigeCall:
    """All that is needed to make a result, with a new fit or with a store's filled-in method."""

    request: Request
    fit_each: bool
    job: Job
    target: Target
    stated_tiles: dict[Hashable, tuple[int, ...]]
    floats: np.dtype

    @property
    def method_request(self) -> MethodRequest:
        """What the call asks of the fit."""
        return MethodRequest(method=self.request.method, fit_each=self.fit_each)

    def with_tiles(self, stored_tiles: Mapping[Hashable, int] | None) -> KrigeCall:
        """The call with the tiles of a store that it may resume, in place of the user's chunks."""
        target = self.target
        if not stored_tiles or set(stored_tiles) != set(target.dims):
            return self
        tiles = stated_chunks(stored_tiles, target.table.stack, target.sizes)
        return replace(self, stated_tiles=tiles)

    def arrange(self) -> ArrangedSamples:
        """Read and sort the samples."""
        with one_call():
            warn_of_unused_target_axes(self.target)
            warn_of_timeless_models(self.request.method, self.request.table)
            arranged = arrange_samples(self.request, self.stated_tiles, self._layers)
        doubt = self._doubt_before_fit(arranged)
        if doubt is not None:
            warn_once(doubt)
        return arranged

    @property
    def _layers(self) -> int:
        """How many values a cell of one slice holds, where that is known before the fit."""
        return 1 if self.job.realizations is None else len(self.job.realizations.numbers)

    def _doubt_before_fit(self, arranged: ArrangedSamples) -> str | None:
        """Why the map will be constant or empty, where that shows without a model."""
        far = distance_warning(arranged.bounds, self.target, self.job)
        far = far or time_warning(arranged, self.target)
        return far or emptiness_warning(self.request, self.target)

    def fitted_result(self, arranged: ArrangedSamples) -> xr.Dataset:
        """Fit and plan; the tiles themselves stay lazy."""
        method = fit_method(arranged, self.job, self.fit_each)
        if self.job.realizations is not None:
            check_can_simulate(method, self.job)
        if self.job.quantity.is_derivative:
            warn_if_not_differentiable(leaves_of(method))
        return self.result_with(arranged, method)

    def _job_for(self, arranged: ArrangedSamples) -> Job:
        """Each point of a simulated block searches from its own place."""
        is_in_parts = any(len(partition.tallies) > 1 for partition in arranged.partitions)
        if self.job.realizations is None or not self.job.quantity.is_average or not is_in_parts:
            return self.job
        return replace(self.job, search_margins=self.target.half_sides(self.job.quantity))

    def result_with(self, arranged: ArrangedSamples, method: Method) -> xr.Dataset:
        """The lazy result of a filled-in method."""
        doubt = self._doubt_before_fit(arranged)
        if doubt is None:
            doubt = range_warning(arranged, method, self.target, self.job)
            if doubt is not None:
                warn_once(doubt)
        plans = plans_for_tiles(arranged, method, self._job_for(arranged), self.target)
        slices_per_tile = math.prod(max(sizes) for sizes in arranged.stack_chunks.values())
        layers = max(math.prod(output.shape) for output in plans[0].outputs)
        growth = 1 if self.job.realizations is None else _GROWTH_OF_SIMULATED_TILES
        stated_tiles = self.stated_tiles
        if self.target.polygons is not None:
            usual = polygon_chunks(self.target.polygons, slices_per_tile * layers)
            stated_tiles = usual | stated_tiles
        partition = arranged.partitions[0]
        # Points at scattered times may be in any order, so that more tiles would each need as many
        # samples. Their regions bound those.
        is_list_in_time = self.job.space.has_time and self.target.is_list
        tiles = target_chunks(
            self.target.sizes,
            stated_tiles,
            slices_per_tile * layers / growth,
            0 if is_list_in_time else partition.count,
            has_patches=any(assignments_with_patches(plans[0])),
            scales=scales_in_time(self.target, partition, plans[0]),
        )
        chunks = (*arranged.stack_chunks.values(), *tiles.values())
        result = lazy_result(
            arranged,
            method,
            plans,
            self.job,
            self.target,
            chunks,
            self.floats,
            self.method_request,
            empty_statuses=suspect_statuses(self.request) if doubt is None else (),
        )
        status = result.variables[STATUS.name]
        status.data = _with_call(status.data, self._without_unused_variables())
        return result

    def _without_unused_variables(self) -> KrigeCall:
        """The samples' other variables may be large or private, and a pickle would hold them."""
        table = self.request.table
        method = self.request.method
        options = table.options
        used: set[Hashable] = {
            table.name,
            *table.axes.names,
            *method.covariate_names,
            *method.secondary_names,
        }
        used |= {options.error_variance, options.groups, options.domains, options.time}
        used |= set(table.dataset.xindexes)
        unused = [
            name
            for name, variable in table.dataset.variables.items()
            if name not in used and not set(variable.dims).isdisjoint(table.dims)
        ]
        table = replace(table, dataset=table.dataset.drop_vars(unused))
        request = replace(self.request, table=table)
        return replace(self, request=request, target=self.target.with_table(table))


class _GraphWithCall(HighLevelGraph):
    """The graph of a result's `status`, which remembers the call.

    It survives copying and pickling. Computing a result merges its graphs into a plain one, so
    the call is not sent to a cluster with it, and a loaded result does not keep the samples alive.
    """

    def __init__(self, graph: HighLevelGraph, call: KrigeCall) -> None:
        super().__init__(graph.layers, graph.dependencies)
        self.call = call


def _with_call(array: da.Array, call: KrigeCall) -> da.Array:
    meta = np.zeros((0,) * array.ndim, array.dtype)
    return da.Array(_GraphWithCall(array.dask, call), array.name, array.chunks, meta=meta)


def call_of(result: xr.Dataset) -> KrigeCall | None:
    """The call that made a lazy result; None once it has been loaded or persisted."""
    status = result.variables.get(STATUS.name)
    if status is None or status.chunks is None:
        return None
    graph = status.data.dask
    return graph.call if isinstance(graph, _GraphWithCall) else None
