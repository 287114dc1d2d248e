"""`xkrige.plot`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from xkrige import plotting
from xkrige.calls.request import as_sample_dataset
from xkrige.io.metadata import read_record
from xkrige.models.checks import checked_flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from xkrige.methods.base import Method
    from xkrige.models.model import Model


def plot(
    dataset: xr.Dataset,
    /,
    *others: xr.Dataset,
    model: Model | Method | None = None,
    samples: xr.Dataset | xr.DataArray | pd.DataFrame | None = None,
    hillshade: bool = False,
    **selection: object,
) -> Figure:
    """Draw a result, a variogram or a cross-validation. This is also ``dataset.krige.plot``.

    A simulation gets maps of three realizations, and the histograms and variograms of twenty. Its
    mean or its quantiles over the realizations get only maps.

    Parameters
    ----------
    dataset : xarray.Dataset
    *others : xarray.Dataset
        More variograms, to draw on the same axes.
    model : Model or Method, optional
        For a variogram: the model to draw with it.
    samples : xarray.Dataset or pandas.DataFrame, optional
        For a result: samples to mark on its maps, and to compare with its realizations. They are
        coloured on the estimate's scale, and thinned where they crowd. A level or a section shows
        only those that lie in it.
    hillshade : bool, default False
        For a result on a grid: light the estimate from the upper left, as if it were terrain. That
        shows stripes and cracks which colours hide.
    **selection
        For a result: the slice to show, by label, as in ``z=120``. The default is the middle
        level, and four slices of a stack or of a time axis. A list, a slice or a month such as
        ``time="2020-01"`` gives up to twelve panels on one colour scale, and one place gives its
        time series.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    krige, variogram, cross_validate, simulate : Make what it draws.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> grid = xk.grid((0, 10), (-5, 5), spacing=1)
    >>> result = xk.krige(table, "t", grid, xk.Spherical(sill=1, range=20))
    >>> figure = xk.plot(result, samples=table, hillshade=True)
    >>> [axes.get_title() for axes in figure.axes[:2]]
    ['estimate', 'standard deviation']
    >>> plt.close(figure)
    """
    if isinstance(samples, pd.DataFrame):
        is_result = "status" in dataset
        coords = read_record(dataset.attrs)["sample_options"]["coords"] if is_result else None
        samples = as_sample_dataset(samples, coords)
    return plotting.plot(
        dataset, others, model, samples, checked_flag("hillshade", hillshade), selection
    )
