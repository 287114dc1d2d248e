"""xarray objects and files to plain arrays, and back."""
