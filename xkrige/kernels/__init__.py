"""Numba kernels: arrays in, arrays out. They know neither xarray nor Dask.

Other packages build the tuples of `arguments`, and call the functions of `launch`. `buffers` owns
the sizes and offsets of their buffers; only the search tree, a function's table and a multigrid
field are laid out by the modules that build them. The kernels themselves are written with the
vectors of `vectors` and the pointers of `pointers`. Set XKRIGE_CHECK_POINTERS=1 to have every
access checked against its bounds.
"""
