"""The functions through which Python sums a series of powers. Each allocates its buffers."""

import numpy as np

from xkrige.kernels import buffers
from xkrige.kernels.arguments import NeighbourhoodArrays, SampleArrays, TargetArrays
from xkrige.kernels.buffers import MAX_RUN_LENGTH, aligned_zeros
from xkrige.kernels.launch import shared_runs, whole_runs
from xkrige.kernels.patch_series import PatchSeriesBuffers, sum_patch_series
from xkrige.kernels.power_series import SeriesArrays, SeriesBuffers, sum_series
from xkrige.kernels.quads import QUAD


def series_sums(
    samples: SampleArrays,
    targets: TargetArrays,
    neighbourhoods: NeighbourhoodArrays,
    series: SeriesArrays,
) -> np.ndarray:
    """The sums and last their variance, as rows. That is NaN at cells which were not solved."""
    width = neighbourhoods.members.shape[1]
    correlation_count = width * (width + 1) // 2 + MAX_RUN_LENGTH * (width + 1)
    workspace = SeriesBuffers(
        factor=aligned_zeros(buffers.factor_row_count(width, 0)),
        workspace=buffers.new_workspace(width, 0),
        correlations=aligned_zeros(correlation_count),
        powers=aligned_zeros(correlation_count),
        columns=aligned_zeros((series.order + series.remainder_count) * width),
        totals=aligned_zeros(MAX_RUN_LENGTH * (series.sum_count + 1)),
        indices=buffers.new_indices(),
    )
    out = np.full((series.sum_count + 1, len(neighbourhoods.of_cell)), np.nan)
    runs = shared_runs(neighbourhoods)
    sum_series(samples, targets, neighbourhoods, runs, series, workspace, out)
    return out


def patch_series_sums(
    samples: SampleArrays,
    targets: TargetArrays,
    patches: NeighbourhoodArrays,
    series: SeriesArrays,
    *,
    wants_variance: bool,
) -> np.ndarray:
    """The same for pairs of a cell and a patch. A variance that is not wanted is 0, or NaN."""
    width = patches.members.shape[1]
    entry_count = width * (width + 1) // 2
    workspace = PatchSeriesBuffers(
        factor=aligned_zeros(buffers.factor_row_count(width, 0)),
        workspace=buffers.new_workspace(width, 0),
        correlations=aligned_zeros(QUAD * (width + 1)),
        powers=aligned_zeros(QUAD * (width + 1)),
        solved=aligned_zeros(QUAD * (width + 1)),
        totals=aligned_zeros(QUAD * (series.sum_count + 1)),
        matrices=np.empty(2 * entry_count),
        factors=np.empty((series.order + 1) * entry_count),
        duals=np.empty((series.order + series.remainder_count) * width),
        indices=buffers.new_indices(),
    )
    out = np.full((series.sum_count + 1, len(patches.of_cell)), np.nan)
    runs = whole_runs(patches)
    sum_patch_series(samples, targets, patches, runs, series, workspace, wants_variance, out)
    return out
