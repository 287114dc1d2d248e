"""Numba kernels: arrays in, arrays out. They know neither xarray nor Dask."""
