"""Results on disk: Zarr stores that resume, and files for other programs."""
