"""The function through which Python sums a series of powers. It allocates what the kernel needs."""

import numpy as np

from xkrige.kernels import buffers
from xkrige.kernels.arguments import NeighbourhoodArrays, SampleArrays, TargetArrays
from xkrige.kernels.buffers import MAX_RUN_LENGTH, aligned_zeros
from xkrige.kernels.launch import shared_runs
from xkrige.kernels.power_series import SeriesArrays, SeriesBuffers, sum_series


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
