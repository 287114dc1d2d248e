"""Dask: partitioning the samples, tiling the target, and the graph that joins them."""
