"""Read files and data frames, as people have them, into a Dataset of samples.

Text and Excel become a ``Table`` of raw cells (``delimited``, ``excel``), whose columns are then
given types (``table_conversion``, ``column_types``). Data frames, GIS files, Parquet, netCDF, Zarr
and grids already have types. All of them end by having their coordinates found
(``coordinate_names``, ``coordinate_pairs``) and labelled (``coordinate_columns``).
"""

from xkrige.io.reading.reader import is_grid_file, read_grid, read_samples

__all__ = ["is_grid_file", "read_grid", "read_samples"]
