"""Numba kernels: arrays in, arrays out. They know neither xarray nor Dask.

Other packages build the tuples of `arguments`, and call the functions of `launch`. `buffers` owns
every size and offset. The kernels themselves are written with the vectors of `vectors` and the
pointers of `pointers`. Set XKRIGE_CHECK_POINTERS=1 to have every access checked against its bounds.
"""
