"""Read files and data frames, as people have them, into a Dataset of samples.

Text and Excel become a ``Table`` of raw cells (``delimited``, ``excel``), whose columns are then
given types (``column_types``). Data frames, Parquet, netCDF and Zarr already have types. All of
them end by having their coordinates found and labelled (``coordinate_columns``).
"""

from xkrige.io.reading.reader import read_samples

__all__ = ["read_samples"]
