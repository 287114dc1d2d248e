"""Rasters, as files or arrays, read at any points.

`raster_sources.open_raster` describes one without reading it, and `sampling.values_at` reads it.
"""
