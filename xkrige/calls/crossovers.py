"""The differences where survey lines meet."""

from typing import Any

import numpy as np
import xarray as xr

from xkrige.calls.inputs import Inputs
from xkrige.errors import InputError
from xkrige.io.crs import with_crs
from xkrige.models.checks import checked_number, required
from xkrige.system.points import Samples

_MOST_PAIRS = 100_000_000


def crossovers(
    dataset: xr.Dataset, name: Any, max_distance: Any, keywords: dict[str, Any]
) -> xr.Dataset:
    reach = checked_number("max_distance", max_distance, above=0)
    if keywords["groups"] is None:
        raise InputError("crossovers needs groups=, the variable that holds each sample's line.")
    inputs = Inputs(dataset, name, None, keywords, groups_stay_apart=True)
    arranged, table = inputs.gathered(), inputs.table
    samples = arranged.samples
    inputs.report(len(samples), arranged.merged)
    first, second = (samples.take(side) for side in _meetings(samples, reach).T)
    middles = table.space.native((first.points + second.points) / 2)
    dims, shape = (*table.stack, "crossover"), (*table.stack.values(), len(first))
    units = {"units": table.attributes["units"]} if "units" in table.attributes else {}
    labels = np.array(table.labels["groups"])
    variables = {
        "difference": (dims, (first.values - second.values).T.reshape(shape), units),
        "distance": ("crossover", np.linalg.norm(first.points - second.points, axis=1)),
        "first_group": ("crossover", labels[first.groups]),
        "second_group": ("crossover", labels[second.groups]),
    }
    places = {
        n: ("crossover", own, dataset[n].attrs)
        for n, own in zip(table.axes.names, middles, strict=True)
    }
    return with_crs(
        xr.Dataset(variables, {**table.coordinates(table.stack).coords, **places}), table.axes.crs
    )


def _meetings(samples: Samples, reach: float) -> np.ndarray:
    """For each place where two lines come within reach, their nearest pair of samples."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    points, groups = samples.points, required(samples.groups)
    tree, step = KDTree(points), len(points) // 200 + 1
    if tree.query_ball_point(points[::step], reach, return_length=True).sum() * step > _MOST_PAIRS:
        raise InputError(
            f"max_distance={reach:g} joins too many samples. Use about their spacing along a line."
        )
    pairs = tree.query_pairs(reach, output_type="ndarray")
    for codes, is_same in ((groups, False), (samples.domains, True)):
        pairs = (
            pairs if codes is None else pairs[(codes[pairs[:, 0]] == codes[pairs[:, 1]]) == is_same]
        )
    pairs = np.take_along_axis(pairs, np.argsort(groups[pairs], axis=1), axis=1)
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    pairs = pairs[np.lexsort((*pairs.T, lengths))]
    nearest = np.unique(
        np.column_stack([pairs[:, 0], groups[pairs[:, 1]]]), axis=0, return_index=True
    )[1]
    pairs = pairs[np.sort(nearest)]
    # Pairs of the same two lines belong to one meeting if they are chained within reach.
    links = KDTree(
        np.column_stack([points[pairs].mean(axis=1), groups[pairs] * 4 * reach])
    ).query_pairs(2 * reach, output_type="ndarray")
    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(len(pairs),) * 2)
    pairs = pairs[np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]]
    return pairs[np.lexsort((pairs[:, 0], *groups[pairs].T[::-1]))]
