"""The quick ways through sorting samples and storing tiles, each against the plain way."""

import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import xkrige as xk
from xkrige.kernels.hilbert_curve import points_in_order, sorted_keys

SAMPLES = xr.Dataset({"v": ("i", [1.0, 3.0, 2.0])}, {"x": ("i", [0, 9, 3]), "y": ("i", [0, 1, 9])})


@pytest.mark.parametrize("count", [0, 1, 255, 256, 1000])
@pytest.mark.parametrize("bits", [3, 40, 54, 55, 56, 60])
def test_keys_of_any_length_are_sorted_with_their_points(count, bits):
    generator = np.random.default_rng(0)
    keys = generator.integers(0, 2**bits, count)
    points = generator.normal(size=(count, 3))
    in_order, order = sorted_keys(keys)
    assert in_order.tolist() == sorted(keys) == keys[order].tolist()
    assert sorted(order) == list(range(count))
    np.testing.assert_array_equal(points_in_order(points, order), points[order])


def tasks_to_store(result, path, **options):
    keys = []
    with Callback(pretask=lambda key, *_: keys.append(key)):
        stored = result.krige.to_zarr(path, **options)
    xr.testing.assert_equal(stored, result.compute())
    return [key[0].split("-")[0] for key in keys if isinstance(key, tuple)]


def test_a_stored_tile_is_one_task_and_no_tile_is_solved_twice(tmp_path):
    grid = xk.grid((0, 10), (0, 10), shape=4)
    result = SAMPLES.krige("v", grid, xk.Power(slope=1, exponent=1), chunks=2)
    tasks = tasks_to_store(result, tmp_path / "whole.zarr")
    assert tasks.count("store") == 4
    assert not {"krige", "estimate", "status"} & set(tasks)
    changed = result.assign(twice=2 * result.estimate)
    assert tasks_to_store(changed, tmp_path / "changed.zarr").count("krige") == 4
    turned = result.assign(variance=(("x", "y"), result.variance.data))
    assert tasks_to_store(turned, tmp_path / "turned.zarr").count("krige") == 4
