"""Realizations in stores, files, figures and the command."""

import json
import shlex

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from support import MODEL, REFERENCE, scattered

import xkrige as xk
from xkrige.cli import main
from xkrige.tiling import row_limits

plt.switch_backend("agg")
GRID = xk.grid((0, 100), (0, 80), spacing=10, crs="EPSG:28992")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def simulated(**keywords):
    return scattered().krige.simulate("v", GRID, MODEL, **{"realizations": [4, 0, 9]} | keywords)


def test_a_store_resumes_and_belongs_to_one_seed_and_set_of_realizations():
    expected = simulated().compute()
    stored = simulated(store="a.zarr", chunks=5)
    xr.testing.assert_equal(stored.compute(), expected)
    record = json.loads(stored.attrs["xkrige"])
    assert record["simulation"] == {"seed": 0, "realizations": [4, 0, 9]}
    group = zarr.open_group("a.zarr", mode="r+")
    group["status"][:5, 5:] = 0
    group["simulation"][:, :5, 5:] = np.nan
    xr.testing.assert_equal(simulated(store="a.zarr").compute(), expected)
    for other in ({"seed": 1}, {"realizations": [4, 0, 8]}):
        with pytest.raises(xk.InputError, match="overwrite=True"):
            simulated(store="a.zarr", **other)


def test_results_that_are_computed_together_stay_apart():
    both = xr.Dataset({f"seed {seed}": simulated(seed=seed).simulation for seed in (0, 1)})
    xr.testing.assert_equal(both.compute()["seed 1"], simulated(seed=1).simulation.compute())
    assert (both["seed 0"] != both["seed 1"]).all()


def test_every_kind_of_file_holds_the_realizations():
    import rasterio

    expected = simulated().simulation.compute()
    np.testing.assert_array_equal(simulated(store="a.nc").simulation, expected)
    simulated(store="a.tif")
    with rasterio.open("a.tif") as raster:
        bands = [index for index, name in enumerate(raster.descriptions) if "simulation" in name]
        assert bands == [0, 1, 2]
        assert "9" in raster.descriptions[2]
        np.testing.assert_array_equal(raster.read()[bands], expected[:, ::-1])
    simulated(store="a.csv")
    table = pd.read_csv("a.csv")
    (column,) = [name for name in table if "simulation" in name and "9" in name]
    np.testing.assert_allclose(table[column], expected[2].values.ravel(), rtol=1e-12)


@pytest.mark.parametrize("search", [xk.Search(max_points=8), xk.Seamless(16)], ids=repr)
@pytest.mark.parametrize("quantity", [None, xk.Block(points=2), xk.Block(90, 2)], ids=repr)
def test_samples_in_parts_give_the_same_bits(monkeypatch, search, quantity):
    ds, method = scattered(1500), xk.Ordinary(MODEL, search)
    grid = xk.grid((0, 100), (0, 100), spacing=50)
    keywords = {"realizations": 2, "quantity": quantity}
    expected = ds.krige.simulate("v", grid, method, **keywords).compute()
    monkeypatch.setattr(row_limits, "SINGLE_PART_ROWS", 128)
    monkeypatch.setattr(row_limits, "PART_ROWS", 64)
    monkeypatch.setattr(row_limits, "TASK_ROWS", 256)
    in_parts = ds.chunk(i=500).krige.simulate("v", grid, method, chunks=1, **keywords)
    xr.testing.assert_equal(in_parts.compute(), expected)


def test_tiles_shrink_as_realizations_grow():
    grid = xk.grid((0, 100), (0, 100), shape=3000)
    ds = scattered().assign(v=lambda ds: ds.v.expand_dims(time=20))
    sims = ds.krige.simulate("v", grid, MODEL, realizations=1000).simulation
    assert sims.chunksizes["realization"] == (1000,)
    assert np.prod(sims.data.chunksize) < 4e7


def test_chunks_may_name_the_realizations():
    sims = simulated(chunks={"realization": 2, "x": 4})
    assert sims.simulation.chunks[0] == (2, 1)
    xr.testing.assert_equal(sims.compute(), simulated().compute())
    stored = simulated(chunks={"realization": 2, "x": 4}, store="a.zarr")
    assert stored.simulation.encoding["chunks"][0] == 2
    xr.testing.assert_equal(stored.compute(), sims.compute())


def test_a_stored_chunk_has_only_some_of_many_realizations():
    grid = xk.grid((0, 100), (0, 100), shape=200)
    sims = scattered(5).krige.simulate("v", grid, MODEL[1], realizations=10, chunks=-1)
    stored = sims.krige.to_zarr("a.zarr")
    assert stored.simulation.encoding["chunks"] == (7, 200, 200)
    xr.testing.assert_equal(stored.compute(), sims.compute())
    xr.testing.assert_equal(sims.krige.to_zarr("a.zarr").compute(), stored.compute())


def panels(figure):
    return {axes.get_title(): axes for axes in figure.axes if axes.get_title()}


def test_the_plot_has_maps_histograms_and_variograms():
    ds = scattered().assign(v=lambda ds: np.exp(ds.v))
    sims = ds.krige.simulate("v", GRID, xk.Lognormal(MODEL), realizations=25).compute()
    drawn = panels(sims.krige.plot(samples=ds))
    maps = [drawn[f"realization {number}"].collections[0] for number in range(3)]
    np.testing.assert_array_equal(maps[2].get_array(), sims.simulation[2])
    assert len({mesh.get_clim() for mesh in maps}) == 1
    assert len(drawn["histograms"].patches) == 21
    variograms = drawn["variograms of the logarithms"]
    lines = {line.get_label(): line for line in variograms.lines}
    assert lines["model"].get_ydata()[-1] == pytest.approx(1, abs=0.05)
    own = sims.assign(v=np.log(sims.simulation[0])).drop_vars("realization").krige.variogram("v")
    np.testing.assert_allclose(lines["realizations"].get_ydata(), own.semivariance.dropna("lag"))
    assert len(variograms.collections[0].get_offsets()) > 5


@pytest.mark.parametrize("dimensions", [1, 3])
def test_the_plot_shows_a_chosen_slice_and_realization(dimensions):
    ds = scattered(80, dimensions)
    ds = ds.assign(v=ds.v + xr.DataArray([0, 50], {"time": [2001, 2002]}))
    grid = xk.grid(*[(0, 100)] * dimensions, spacing=10)
    sims = ds.krige.simulate("v", grid, xk.Universal(MODEL), realizations=3)
    drawn = panels(sims.krige.plot(samples=ds, time=2002, realization=2))
    assert list(drawn) == ["realization 2", "histograms", "variograms of the values"]
    of_samples = drawn["histograms"].patches[0].get_data()
    assert of_samples.edges[0] > 40
    assert of_samples.values.sum() > 0.5
    assert "realization 1" in panels(sims.isel(realization=1).krige.plot())


def test_a_mean_and_quantiles_over_the_realizations_are_mapped():
    ds = scattered()
    sims = ds.krige.simulate("v", GRID, MODEL, realizations=4).compute()
    mean = sims.mean("realization", keep_attrs=True)
    mesh = panels(mean.krige.plot(samples=ds))["over the realizations"].collections[0]
    np.testing.assert_array_equal(mesh.get_array(), mean.simulation)
    quantiles = sims.quantile([0.1, 0.9], "realization", keep_attrs=True)
    drawn = panels(quantiles.krige.plot())
    assert list(drawn) == ["quantile 0.1", "quantile 0.9"]
    mesh = drawn["quantile 0.9"].collections[0]
    np.testing.assert_array_equal(mesh.get_array(), quantiles.simulation[1])
    assert list(panels(quantiles.isel(quantile=0).krige.plot())) == ["quantile 0.1"]
    with pytest.raises(xk.InputError, match="lost one of its coordinates"):
        sims.mean("x", keep_attrs=True).krige.plot(samples=ds)


def variogram_lines(sims, **keywords):
    drawn = panels(sims.krige.plot(**keywords))
    (axes,) = (axes for title, axes in drawn.items() if title.startswith("variograms"))
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_variograms_are_in_the_samples_units_whatever_the_targets():
    def with_units(dataset, units, factor):
        return dataset.assign_coords(
            {axis: (dataset[axis] * factor).assign_attrs(units=units) for axis in "xy"}
        )

    ds = with_units(scattered(), "m", 1)
    grids = with_units(GRID, "m", 1), with_units(GRID, "km", 1 / 1000)
    in_m, in_km = (variogram_lines(ds.krige.simulate("v", g, MODEL), samples=ds) for g in grids)
    for label in ("realizations", "model"):
        np.testing.assert_allclose(in_km[label], in_m[label], rtol=0.02)


def test_a_close_up_fills_its_panel_though_no_samples_make_a_pair_in_it():
    ds = scattered(20)
    sims = ds.krige.simulate("v", xk.grid((40, 40.1), (60, 60.1), spacing=0.01), MODEL)
    drawn = panels(sims.krige.plot(samples=ds))
    assert drawn["realization 0"].get_xlim() == pytest.approx((40, 40.1))
    assert not drawn["variograms of the values"].collections


def test_samples_are_marked_at_the_maps_own_longitudes():
    ds = scattered(20)
    ds = ds.assign_coords(x=300 + ds.x / 10, y=ds.y / 10).rename(x="lon", y="lat")
    grid = xk.grid((-60, -50), (0, 10), spacing=2, crs=4326)
    sims = ds.krige.simulate("v", grid, xk.Exponential(sill=1, range=5e5))
    marks = panels(sims.krige.plot(samples=ds))["realization 0"].collections[1].get_offsets()
    np.testing.assert_allclose(marks[:, 0], ds.lon - 360)


def test_the_model_of_scores_is_drawn_only_beside_scores_that_it_describes():
    ds = scattered()
    method = xk.Multigaussian(MODEL)
    sims = ds.krige.simulate("v", GRID, method).compute()
    assert "model" in variogram_lines(sims, samples=ds)
    assert "model" not in variogram_lines(sims)
    rain = ds.assign(v=np.maximum(ds.v - ds.v.quantile(0.7).item(), 0))
    assert "model" not in variogram_lines(rain.krige.simulate("v", GRID, method), samples=rain)


@pytest.mark.parametrize("moves", [False, True])
def test_the_histogram_is_of_one_slice_without_labels_or_of_stations_that_move(moves):
    ds = scattered(40)
    step = xr.DataArray([0, 1], dims="time")
    ds = ds.assign(v=ds.v + 50 * step)
    if moves:
        ds = ds.assign_coords(x=ds.x + step, y=ds.y + step, time=[0, 1])
    sims = ds.krige.simulate("v", GRID, MODEL)
    of_samples = panels(sims.krige.plot(samples=ds, time=1))["histograms"].patches[0].get_data()
    assert of_samples.values.sum() > 0.8


def test_the_command_gives_what_the_call_does(capsys):
    model = xk.Nugget(0.05) + xk.Spherical(sill=0.59, range=900)
    line = f"simulate {REFERENCE / 'meuse.csv'} --value log_zinc --spacing 200 --model '{model}'"
    flags = "--realizations 2 --first 5 --seed 3 --variance -o a.zarr --plot a.png"
    assert main(shlex.split(f"{line} {flags}")) == 0
    assert "wrote a.zarr (realization: 2, y:" in capsys.readouterr().out
    ds = xk.read_samples(REFERENCE / "meuse.csv")
    expected = ds.krige.simulate(
        "log_zinc", ds.krige.grid(200), model, realizations=[5, 6], seed=3, variance=True
    )
    xr.testing.assert_equal(xk.open_result("a.zarr").compute(), expected.compute())
    assert main(["info", "a.zarr"]) == 0
    assert "seed: 3" in capsys.readouterr().out
    assert main(shlex.split(f"{line} --realizations 0 -o b.zarr")) != 0
    assert "realizations must be" in capsys.readouterr().err
    assert main(shlex.split(f"{line} --first -1 -o b.zarr")) != 0
    assert "--first must be" in capsys.readouterr().err
