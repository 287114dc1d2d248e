"""`xkrige.crossovers`: the differences where survey lines meet."""

import numpy as np
import xarray as xr

from xkrige.calls.argument_types import Duplicates, Names, SamplesLike
from xkrige.calls.arranged_samples import arrange_in_memory
from xkrige.calls.request import make_request
from xkrige.errors import InputError, suggests_keywords
from xkrige.io.crs import with_crs
from xkrige.io.rasters.raster import Covariates
from xkrige.io.samples import SampleOptions, SampleTable
from xkrige.methods.linear import Ordinary
from xkrige.models.checks import checked_number, required
from xkrige.models.space import Space
from xkrige.system.points import Samples

_MAX_PAIRS = 100_000_000
_PROBES = 200  # The number of pairs is estimated from so many samples.


@suggests_keywords
def crossovers(
    samples: SamplesLike,
    name: str,
    *,
    groups: str,
    max_distance: float,
    coords: Names | None = None,
    error_variance: float | str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
) -> xr.Dataset:
    """Find the differences where survey lines meet. This is also ``ds.krige.crossovers``.

    Parameters
    ----------
    groups : str
        The variable with each sample's line.
    max_distance : float
        Lines meet where they have samples this near. Each meeting gives its nearest pair.
    samples, name, coords, error_variance, domains, duplicates
        As for `krige`.
    covariates : mapping, optional
        As for `krige`, where the `domains` are a raster.

    Returns
    -------
    xarray.Dataset
        `difference` (first minus second), `distance`, `first_group` and `second_group`.

    See Also
    --------
    GroupError : Level the lines while kriging.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [-9, 0, 9, 0, 0, 0], "y": [0, 0, 0, -9, 1, 9]})
    >>> table["line"] = ["A", "A", "A", "B", "B", "B"]
    >>> table["t"] = [1.0, 2, 3, 5, 6, 7]
    >>> xk.crossovers(table, "t", groups="line", max_distance=2).difference.values
    array([-4.])
    """
    max_distance = checked_number("max_distance", max_distance, above=0)
    if groups is None:
        raise InputError("crossovers needs groups=, the variable that holds each sample's line.")
    options = SampleOptions(
        coords=coords,
        error_variance=error_variance,
        groups=groups,
        domains=domains,
        duplicates=duplicates,
        covariates=covariates,
    )
    request = make_request(samples, name, Ordinary(), options, is_for_pairs=True)
    loaded = arrange_in_memory(request).samples
    pairs = _meetings(loaded, request.table.space, max_distance)
    return _labelled(request.table, loaded.take(pairs[:, 0]), loaded.take(pairs[:, 1]))


def _labelled(table: SampleTable, first: Samples, second: Samples) -> xr.Dataset:
    differences = (first.values - second.values).T.reshape(*table.stack.values(), len(first))
    units = {"units": table.attributes["units"]} if "units" in table.attributes else {}
    labels = np.array(table.labels["groups"])
    variables = {
        "difference": ((*table.stack, "crossover"), differences, units),
        "distance": ("crossover", table.space.distances(second.points, first.points)),
        "first_group": ("crossover", labels[first.groups]),
        "second_group": ("crossover", labels[second.groups]),
    }
    result = xr.Dataset(variables, table.coordinates(table.stack).coords)
    midpoints = table.space.midpoints(first.points, second.points)
    places = table.axes.unscaled(table.space.native(midpoints))
    for axis, positions in zip(table.axes.names, places, strict=True):
        result.coords[axis] = ("crossover", positions, table.dataset[axis].attrs)
    return with_crs(result, table.axes.crs)


def _meetings(samples: Samples, space: Space, max_distance: float) -> np.ndarray:
    """For each place where two lines meet, their nearest pair of samples, as a row."""
    points = space.lag_coordinates(samples.points)
    groups = required(samples.groups)
    pairs = _pairs_across_lines(samples, points, max_distance)
    # With the nearest pairs first, the first of any kind is the one to keep.
    distances = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    pairs = pairs[np.lexsort((pairs[:, 0], pairs[:, 1], distances))]
    sample_and_other_line = np.column_stack([pairs[:, 0], groups[pairs[:, 1]]])
    _, firsts = np.unique(sample_and_other_line, axis=0, return_index=True)
    pairs = pairs[np.sort(firsts)]
    _, firsts = np.unique(_meeting_of(pairs, points, groups, max_distance), return_index=True)
    pairs = pairs[firsts]
    return pairs[np.lexsort((pairs[:, 0], groups[pairs[:, 1]], groups[pairs[:, 0]]))]


def _pairs_across_lines(samples: Samples, points: np.ndarray, max_distance: float) -> np.ndarray:
    """Near pairs of one domain and two lines, with the sample of the earlier line first."""
    from scipy.spatial import KDTree

    tree = KDTree(points)
    step = len(samples) // _PROBES + 1
    probed = tree.query_ball_point(points[::step], max_distance, return_length=True)
    if probed.sum() * step > _MAX_PAIRS:
        raise InputError(
            f"max_distance={max_distance:g} joins too many samples. Use about their spacing "
            "along a line."
        )
    pairs = tree.query_pairs(max_distance, output_type="ndarray")
    groups = required(samples.groups)
    pairs = pairs[groups[pairs[:, 0]] != groups[pairs[:, 1]]]
    if samples.domains is not None:
        pairs = pairs[samples.domains[pairs[:, 0]] == samples.domains[pairs[:, 1]]]
    return np.take_along_axis(pairs, np.argsort(groups[pairs], axis=1), axis=1)


def _meeting_of(
    pairs: np.ndarray, points: np.ndarray, groups: np.ndarray, max_distance: float
) -> np.ndarray:
    """Number the meetings. Pairs of the same two lines are one if near ones link them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    link_distance = 2 * max_distance
    # As two more coordinates, the lines put pairs of other lines out of reach.
    places = np.column_stack([points[pairs].mean(axis=1), groups[pairs] * 2 * link_distance])
    links = KDTree(places).query_pairs(link_distance, output_type="ndarray")
    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(len(pairs), len(pairs)))
    _, meeting_of = connected_components(graph, directed=False)
    return meeting_of
