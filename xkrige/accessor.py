"""``ds.krige``: the documented calls. Each forwards to a function, which it imports when used."""

from __future__ import annotations

from typing import Any

import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.result_accessor import ResultAccessor


@xr.register_dataset_accessor("krige")
class DatasetAccessor(ResultAccessor):
    """Kriging for a Dataset of samples, and what can be done with a result."""

    def __call__(
        self, name: str, target: Any = None, method: Any = None, *, quantity: Any = None,
        mask: Any = None, diagnostics: Any = (), chunks: Any = "auto", dtype: Any = "float64",
        store: Any = None, overwrite: bool = False, fit_each: bool = False, **options: Any,
    ) -> xr.Dataset:  # fmt: skip
        """Estimate a variable on a target.

        Parameters
        ----------
        name : str
            The variable. Dimensions that the coordinates lack, such as time, are carried through.
        target : xarray object, optional
            A grid or points, with any covariates and domains. The default is ``ds.krige.grid()``.
        method : Method, Model or mapping, optional
            The default is ``Ordinary()``, a model means ``Ordinary(model)``, and a mapping gives
            each domain its own. Whatever is left out of it is fitted.
        quantity : Block, Gradient or Mean, optional
            The default is the value at each cell's centre.
        mask : DataArray, array, str or polygon, optional
            True where a cell is wanted; the name of such a variable in the target; or "hull".
        diagnostics : sequence of str, optional
            Any of "n_samples", "n_groups", "nearest_distance", "mean_distance",
            "negative_weights", "slope", "efficiency" and "lagrange".
        chunks : "auto", int, tuple or mapping
            The tiles. They change no bit of the result.
        dtype : {"float64", "float32"}
            Of the result. The arithmetic is always float64.
        store : path or URL, optional
            Compute the result and write it: to Zarr, resuming an unfinished run of the same call,
            or to a file ending in .nc, .tif or .csv.
        overwrite : bool, default False
            Replace an existing xkrige store, or file.
        fit_each : bool, default False
            Fit each slice of a stack on its own, instead of one model to all.
        **options
            How the samples are read, as in every call:

            coords : sequence of str
                The coordinates' names, x first. They are usually found without it.
            error_variance : float or str
                Measurement error, which the estimate filters out.
            groups : str
                The variable with each sample's survey line or drill hole.
            domains : str
                A variable in samples and target: a cell uses samples of its own domain only.
            duplicates : {"mean", "first", "raise"}
                What becomes of coincident samples.

            With `store`, also `progress`, `shards`, `compression`, `zarr_format` and
            `storage_options`, as in `to_zarr`.

        Returns
        -------
        xarray.Dataset
            `estimate`, `variance` and `status`, and what the method and diagnostics add. It is
            lazy, or backed by the Zarr store or netCDF file.

        Examples
        --------
        >>> import xarray as xr, xkrige as xk
        >>> ds = xr.Dataset({"t": ("i", [1.0, 3.0])}, {"x": ("i", [0, 10]), "y": ("i", [0, 0])})
        >>> grid = xk.grid((0, 10), (0, 10), spacing=10)
        >>> out = ds.krige("t", grid, xk.Power(slope=1, exponent=1))
        >>> out.estimate.values.round(9)
        array([[2.]])
        """
        from xkrige.calls.gridding import krige

        destination = _destination(store, overwrite, options)
        result = krige(
            self._dataset, name, target, method, quantity=quantity, mask=mask,
            diagnostics=diagnostics, chunks=chunks, dtype=dtype, fit_each=fit_each,
            keywords=options, stored_tiles=destination and destination.tiles(),
        )  # fmt: skip
        return destination.write(result) if destination else result

    def grid(
        self, spacing: Any = None, *, shape: Any = None, pad: Any = 0, coords: Any = None
    ) -> xr.Dataset:
        """Make a grid that covers the samples and carries their CRS.

        Parameters
        ----------
        spacing, shape : optional
            One of them, as for `xkrige.grid`. The default is a round number near a quarter of the
            samples' spacing, or a half in 3-D.
        pad : float or tuple, default 0
            A margin around the samples, in the coordinates' units.
        coords : sequence of str, optional
            The coordinates' names, x first.

        Returns
        -------
        xarray.Dataset
            Coordinates only, named as the samples' are.
        """
        from xkrige.io.grids import covering_grid

        return covering_grid(self._dataset, None, spacing, shape, pad, coords)

    def mask(
        self, target: Any, *, polygon: Any = None, hull: bool = False,
        distance: float | None = None, name: str | None = None, coords: Any = None,
    ) -> xr.DataArray:  # fmt: skip
        """Make a lazy mask, True at the cells that meet every condition given.

        Parameters
        ----------
        target : xarray object
        polygon : shapely shape, GeoJSON mapping, GeoDataFrame, path or rows of (x, y), optional
            In the target's coordinates, unless it has a CRS of its own.
        hull : bool, default False
            Within the samples' convex hull.
        distance : float, optional
            At most this far from a sample; metres on the sphere.
        name : str, optional
            Count only the samples where this variable has a value.
        coords : sequence of str, optional

        Returns
        -------
        xarray.DataArray
        """
        from xkrige.calls.masks import make_mask

        return make_mask(self._dataset, name, target, polygon, hull, distance, coords)

    def fit(self, name: str, method: Any = None, *, fit_each: bool = False, **options: Any) -> Any:
        """Fill in every unset part of a method, as ``ds.krige(...)`` does by itself.

        Parameters
        ----------
        name, method, fit_each, **options
            As for ``ds.krige(...)``.

        Returns
        -------
        Method
        """
        from xkrige.calls.gridding import fit

        return fit(self._dataset, name, method, fit_each, options)

    def variogram(
        self, name: str, *, lag: float | None = None, max_lag: float | None = None,
        azimuth: Any = None, dip: Any = 0, tolerance: float = 22.5, bandwidth: float | None = None,
        drift: int = 0, estimator: str = "matheron", pairs: Any = "all", other: str | None = None,
        **options: Any,
    ) -> xr.Dataset:  # fmt: skip
        """Compute an experimental variogram. The slices of a stack are pooled.

        Parameters
        ----------
        name : str
        lag, max_lag : float, optional
            Class i holds the distances in (i·lag, (i + 1)·lag]. The default is 15 classes, to a
            third of the samples' diagonal.
        azimuth, dip : float or sequence, optional
            Directions, in degrees. Left out, all directions are pooled.
        tolerance : float, default 22.5
            The largest angle between a pair and the direction.
        bandwidth : float, optional
            The largest distance from the direction's line.
        drift : {0, 1, 2}
            Use the residuals from a least-squares polynomial of this degree.
        estimator : {"matheron", "cressie"}
            The second, Cressie and Hawkins's, resists outliers.
        pairs : {"all", "within", "between"} or a list of them
            Which pairs count, by their ``groups=``.
        other : str, optional
            A second variable, for the cross-variogram.
        **options
            How the samples are read, as for ``ds.krige(...)``.

        Returns
        -------
        xarray.Dataset
            `semivariance`, `distance` and `n_pairs`. Past 500 million pairs they come from seeded
            subsets, and ``attrs["sampled"]`` is 1.
        """
        from xkrige.calls.variography import variogram

        return variogram(
            self._dataset, name, lag=lag, max_lag=max_lag, azimuth=azimuth, dip=dip,
            tolerance=tolerance, bandwidth=bandwidth, drift=drift, estimator=estimator, pairs=pairs,
            other=other, keywords=options,
        )  # fmt: skip

    def variogram_map(
        self,
        name: str,
        *,
        lag: float | None = None,
        max_lag: float | None = None,
        drift: int = 0,
        **options: Any,
    ) -> xr.Dataset:
        """Compute the semivariance on square classes of offsets, to show anisotropy.

        Parameters
        ----------
        name, lag, max_lag, drift, **options
            As for `variogram`.

        Returns
        -------
        xarray.Dataset
            Along ``lag_y`` and ``lag_x``.
        """
        from xkrige.calls.variography import variogram_map

        return variogram_map(self._dataset, name, lag, max_lag, drift, options)

    def cross_validate(
        self, name: str, method: Any = None, *, folds: Any = None, exclude_radius: float = 0,
        block_size: float | None = None, fit_each: bool = False, **options: Any,
    ) -> xr.Dataset:  # fmt: skip
        """Predict each observation from the others. `xkrige.scores` summarises the result.

        Parameters
        ----------
        name, method, fit_each, **options
            As for ``ds.krige(...)``. The model is fitted once, to all the samples.
        folds : int, str or array, optional
            A number of random folds; a variable's name or labels, to leave out one line or hole
            at a time; or "blocks". The default leaves out one sample at a time.
        exclude_radius : float, default 0
            Also withhold the samples this near.
        block_size : float, optional
            Withhold squares of this side: one at a time, or dealt into `folds` folds.

        Returns
        -------
        xarray.Dataset
            `observed`, `estimate`, `variance`, `residual` and `zscore` along the samples. The
            variance includes measurement, group and filtered parts.
        """
        from xkrige.calls.cross_validation import cross_validate

        return cross_validate(
            self._dataset, name, method, folds, exclude_radius, block_size, fit_each, options
        )

    def compare(
        self, name: str, methods: Any, *, folds: Any = None, exclude_radius: float = 0,
        block_size: float | None = None, fit_each: bool = False, **options: Any,
    ) -> pd.DataFrame:  # fmt: skip
        """Cross-validate several methods, and rank them by their RMSE.

        Parameters
        ----------
        methods : sequence, or mapping from names to methods
        name, folds, exclude_radius, block_size, fit_each, **options
            As for `cross_validate`.

        Returns
        -------
        pandas.DataFrame
            A row of `xkrige.scores` for each, over the ``n`` samples that it could estimate.
        """
        from xkrige.calls.cross_validation import compare

        shared = {"folds": folds, "exclude_radius": exclude_radius, "block_size": block_size}
        return compare(
            self._dataset, name, methods, {**shared, "fit_each": fit_each, "keywords": options}
        )

    def identify(self, name: str, method: Any = None, **options: Any) -> pd.DataFrame:
        """Show the candidates from which `Intrinsic` chooses its generalized covariance.

        Parameters
        ----------
        name, **options
            As for ``ds.krige(...)``.
        method : Intrinsic, optional

        Returns
        -------
        pandas.DataFrame
            A row for each form, the chosen one first. ``attrs`` has the order, and the mean rank
            of each degree.
        """
        from xkrige.calls.audit import identify

        return identify(self._dataset, name, method, options)

    def explain(
        self, name: str, at: Any, method: Any = None, *, quantity: Any = None, **options: Any
    ) -> xr.Dataset:
        """Show the samples, weights and multipliers behind one cell.

        Parameters
        ----------
        at : mapping or xarray object
            One cell: its coordinates, with any covariates and domain.
        name, method, quantity, **options
            As for ``ds.krige(...)``; the method must be linear.

        Returns
        -------
        xarray.Dataset
            `weight`, `value`, `distance` and `row` along ``sample``; `multiplier` along ``term``,
            for drift terms about the cell; and the cell's `estimate`, `variance` and `lagrange`.
        """
        from xkrige.calls.audit import explain

        return explain(self._dataset, name, at, method, quantity, options)

    def crossovers(
        self, name: str, *, groups: str, max_distance: float, **options: Any
    ) -> xr.Dataset:
        """Find the differences where survey lines meet.

        Parameters
        ----------
        groups : str
            The variable with each sample's line.
        max_distance : float
            Lines meet where they have samples this near. Each meeting gives its nearest pair.
        name, **options
            As for ``ds.krige(...)``.

        Returns
        -------
        xarray.Dataset
            `difference` (first minus second), `distance`, `first_group` and `second_group`.
        """
        from xkrige.calls.crossovers import crossovers

        return crossovers(self._dataset, name, max_distance, {**options, "groups": groups})

    def suggest_samples(
        self, name: str, target: Any, method: Any = None, *, n: int, mask: Any = None,
        criterion: str = "mean", **options: Any,
    ) -> xr.Dataset:  # fmt: skip
        """Choose the next places to sample, one after another, among a target's cells.

        Parameters
        ----------
        n : int
        criterion : {"mean", "maximum"}
            Take the site that cuts the target's mean variance most, or the one with the most.
        name, target, method, mask, **options
            As for ``ds.krige(...)``. A large target is thinned to about 60,000 cells.

        Returns
        -------
        xarray.Dataset
            The coordinates along ``site``, with the `variance` there and the `mean_variance` left.
        """
        from xkrige.calls.siting import suggest_samples

        return suggest_samples(self._dataset, name, target, method, n, mask, criterion, options)


def _destination(store: Any, overwrite: bool, options: dict[str, Any]) -> Any:
    """Takes the store's keywords out of `options`."""
    names = ("progress", "shards", "compression", "zarr_format", "storage_options")
    own = {name: options.pop(name) for name in names if name in options}
    if store is None:
        if own or overwrite:
            raise InputError(f"{next(iter(own), 'overwrite')} applies only with store=. Give one.")
        return None
    from xkrige.calls.saving import Destination

    return Destination(store, overwrite, **own)
