"""``limits=``, and the advice to use it."""

import json

import numpy as np
import pytest
import xarray as xr
from support import MODEL, assert_same_bits, scattered

import xkrige as xk
from xkrige.cli import main

GRID = xk.grid((0, 100), (0, 100), spacing=5)
SMOOTH = xk.Nugget(0.01) + xk.Cubic(sill=1, range=40)


@pytest.fixture
def rain():
    samples = scattered()
    return samples.assign(v=samples.v.clip(0) ** 2)


@pytest.mark.parametrize("limits", [(0, None), (None, 0.5), (-0.5, 0.5), (-np.inf, 0.5)])
def test_limits_clip_estimates_and_quantiles_and_nothing_else(limits):
    method = xk.Multigaussian(MODEL, cutoffs=[0], quantiles=[0.1, 0.9])
    options = {"mask": GRID.x > 20, "chunks": 7}
    plain = scattered().krige("v", GRID, method, **options).compute()
    expected = plain.assign(plain[["estimate", "quantiles"]].clip(*limits))
    assert not expected.estimate.equals(plain.estimate)
    assert_same_bits(scattered().krige("v", GRID, method, limits=limits, **options), expected)


@pytest.mark.parametrize("method", [SMOOTH, xk.TrendSurface(1)])
def test_cross_validation_scores_the_clipped_estimates(rain, method):
    plain = rain.krige.cross_validate("v", method, folds=3)
    clipped = rain.krige.cross_validate("v", method, folds=3, limits=(0, None))
    assert plain.estimate.min() < 0
    np.testing.assert_array_equal(clipped.residual, rain.v - plain.estimate.clip(0))
    ranking = rain.krige.compare("v", [method], folds=3, limits=(0, None))
    assert ranking.rmse.item() == xk.scores(clipped).rmse


def test_limits_are_part_of_a_stores_identity_only_when_given(tmp_path):
    store = tmp_path / "map.zarr"
    stored = scattered().krige("v", GRID, MODEL, limits=(0, None), store=store)
    assert json.loads(stored.attrs["xkrige"])["limits"] == [0, None]
    scattered().krige("v", GRID, MODEL, limits=[0.0, np.inf], store=store)
    for other in (None, (0, 1)):
        with pytest.raises(xk.InputError, match="What differs: the limits"):
            scattered().krige("v", GRID, MODEL, limits=other, store=store)
    unlimited = scattered().krige("v", GRID, MODEL, limits=(None, None))
    assert "limits" not in json.loads(unlimited.attrs["xkrige"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"limits": 0}, r"such as \(0, None\)"),
        ({"limits": (0, 1, 2)}, "the least and the greatest"),
        ({"limits": (1, 0)}, "1 is not below 0"),
        ({"limits": (np.nan, 0)}, "lower of the limits"),
        ({"limits": (0, "high")}, "upper of the limits"),
        ({"limits": (0, 1), "quantity": xk.Gradient()}, "not its gradient"),
        ({"limits": (0, 1), "method": xk.Indicator(categories=[0, 1])}, "no order"),
    ],
)
def test_senseless_limits_are_refused(options, words):
    with pytest.raises(xk.InputError, match=words):
        scattered().krige("v", GRID, **options)


@pytest.mark.parametrize(("offset", "advised"), [(0, "Multigaussian"), (1e-3, "Transformed")])
def test_a_negative_map_of_samples_that_never_are_gets_one_warning(rain, offset, advised):
    lazy = (rain + offset).krige("v", GRID, SMOOTH, chunks=5)
    with pytest.warns(xk.KrigingWarning, match=rf"limits=\(0, None\).*{advised}") as caught:
        lazy.compute(scheduler="synchronous")
    assert len(caught) == 1


def test_there_is_no_advice_unless_a_negative_estimate_is_a_surprise(rain):
    assert rain.krige("v", GRID, SMOOTH, limits=(0, None)).estimate.min() == 0
    assert rain.krige("v", rain, SMOOTH).estimate.min() == 0
    assert rain.krige("v", GRID, SMOOTH, quantity=xk.Gradient()).estimate.min() < 0
    assert (rain - 0.01).krige("v", GRID, SMOOTH).estimate.min() < 0
    assert rain.v.assign_attrs(units="degC").krige(GRID, SMOOTH).estimate.min() < 0


def test_the_command_takes_limits_and_advises_them(rain, tmp_path, capsys):
    samples = str(tmp_path / "rain.csv")
    rain.to_dataframe().to_csv(samples, index=False)
    common = [samples, "--value", "v", "--model", "cubic(sill=1, range=40)"]
    store = str(tmp_path / "rain.zarr")
    grid = ["grid", *common, "--spacing", "5", "-o", store, "--overwrite"]
    assert main(grid) == 0
    assert "--limits 0 None" in capsys.readouterr().err
    assert main([*grid, "--limits", "0", "None"]) == 0
    assert xr.open_zarr(store).estimate.min() == 0
    assert main(["info", store]) == 0
    assert "limits: (0.0, None)" in capsys.readouterr().out
    table = str(tmp_path / "validation.csv")
    assert main(["validate", *common, "--limits", "0", "2", "-o", table]) == 0
    estimates = xk.read_samples(table).estimate
    assert (estimates.min(), estimates.max()) == (0, 2)
