"""The typed functions: frames as samples, the accessor that binds them, and misspelt keywords."""

import inspect
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pytest
import xarray as xr
from support import MODEL, assert_same_bits, scattered

import xkrige as xk

GRID = xk.grid((0, 100), (0, 100), spacing=20)
BOUND_NAMES = {
    "__call__": "krige",
    "grid": "covering_grid",
    **{
        name: name
        for name in (
            *("compare", "cross_validate", "crossovers", "explain", "fit", "identify", "mask"),
            *("suggest_samples", "variogram", "variogram_map", "plot", "to_file", "to_zarr"),
            "drift",
        )
    },
}
FUNCTIONS = [name for name in xk.__all__ if inspect.isfunction(getattr(xk, name))]


def as_data_frame(samples):
    return samples.to_dataframe().reset_index(drop=True)


def as_geo_data_frame(samples):
    frame = as_data_frame(samples)
    geometry = gpd.points_from_xy(frame.pop("x"), frame.pop("y"))
    return gpd.GeoDataFrame(frame, geometry=geometry, crs="EPSG:28992")


@pytest.mark.parametrize("convert", [as_data_frame, as_geo_data_frame])
def test_a_frame_gives_the_answers_of_its_dataset(convert):
    samples = scattered()
    frame = convert(samples)
    assert_same_bits(xk.krige(frame, "v", GRID, MODEL), samples.krige("v", GRID, MODEL))
    semivariance = samples.krige.variogram("v").semivariance
    np.testing.assert_allclose(
        xk.variogram(frame, "v").semivariance, semivariance, 0, equal_nan=False
    )
    assert_same_bits(xk.cross_validate(frame, "v", MODEL), samples.krige.cross_validate("v", MODEL))
    assert xk.fit(frame, "v") == samples.krige.fit("v")
    np.testing.assert_array_equal(xk.covering_grid(frame).x, samples.krige.grid().x)


def test_a_geodataframe_gives_its_crs_to_the_result():
    result = xk.krige(as_geo_data_frame(scattered()), "v", method=MODEL)
    assert "Amersfoort" in result.spatial_ref.attrs["crs_wkt"]


@pytest.mark.parametrize("convert", [as_data_frame, as_geo_data_frame])
def test_a_column_named_z_can_be_the_variable(convert):
    samples = scattered()
    frame = convert(samples).rename(columns={"v": "z"})
    assert_same_bits(xk.krige(frame, "z", GRID, MODEL), samples.krige("v", GRID, MODEL))


def test_coords_names_the_columns_of_a_frame():
    samples = scattered()
    frame = as_data_frame(samples).rename(columns={"x": "along", "y": "across"})
    target = GRID.rename(x="along", y="across")
    result = xk.krige(frame, "v", target, MODEL, coords=("along", "across"))
    assert_same_bits(result, samples.krige("v", GRID, MODEL))


@pytest.mark.parametrize(
    ("given", "advice"), [("samples.csv", "read_samples"), (xr.DataArray([1.0]), "accessor")]
)
def test_other_samples_are_refused_with_advice(given, advice):
    with pytest.raises(xk.InputError, match=advice):
        xk.krige(given, "v", GRID)


@pytest.mark.parametrize(("bound_name", "function_name"), BOUND_NAMES.items())
def test_the_accessor_has_the_signature_and_help_of_its_function(bound_name, function_name):
    bound = getattr(scattered().krige, bound_name)
    function = getattr(xk, function_name)
    parameters = list(inspect.signature(function).parameters)
    assert list(inspect.signature(bound).parameters) == parameters[1:]
    assert bound.__doc__ == function.__doc__


def test_the_calls_of_an_array_take_no_name():
    samples = scattered()
    assert "name" not in inspect.signature(samples.v.krige.fit).parameters
    assert_same_bits(samples.v.krige(GRID, MODEL), samples.krige("v", GRID, MODEL))


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"plot"}))
def test_every_function_spells_out_its_options_and_suggests_them(name):
    function = getattr(xk, name)
    parameters = inspect.signature(function).parameters.values()
    assert all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters)
    keyword = max((parameter.name for parameter in parameters), key=len)
    with pytest.raises(TypeError, match=f"Did you mean '{keyword}'"):
        function(**{f"{keyword}x": None})


def test_a_misspelt_keyword_of_the_accessor_or_a_class_suggests_the_right_one():
    with pytest.raises(TypeError, match="Did you mean 'error_variance'"):
        scattered().krige("v", GRID, error_varience=1)
    with pytest.raises(TypeError, match="Did you mean 'max_points'"):
        xk.Search(maxpoints=8)


def test_importing_the_package_loads_no_compiler():
    code = "import sys, xkrige; assert not {'numba', 'zarr', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
