"""A user's own structure and method go wherever the built-in ones do."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from support import MODEL, Status, assert_same_bits, nearest, places, points, scattered, solve

import xkrige as xk
from xkrige.cli import main
from xkrige.extending import BoundedStructure, Dimension, MovingWindowMethod, Output, Units

GRID = xk.grid((0, 100), (0, 100), spacing=12.5)


@dataclass(frozen=True, kw_only=True)
class Stable(BoundedStructure):
    exponent: float = 1.5

    def shape(self, h):
        return np.exp(-3 * h**self.exponent)


@dataclass(frozen=True)
class MovingQuantiles(MovingWindowMethod):
    levels: tuple[float, ...] = (0.25, 0.75)

    def outputs(self, job):
        bounds = Output("bounds", "quantiles of {}", Units.DATA, dimension=self.dimension())
        return [*super().outputs(job), bounds, Output("count", units="1", dtype="int16")]

    def dimension(self):
        return Dimension("level", self.levels)

    def estimate(self, neighbours):
        return {
            "estimate": np.nanmedian(neighbours.values, axis=1),
            "bounds": np.nanquantile(neighbours.values, self.levels, axis=1),
            "count": np.isfinite(neighbours.values).sum(axis=1),
        }


@dataclass(frozen=True)
class TrimmedMean(xk.Method):
    """One number for the whole map, from a summary and a parameter that is filled in."""

    limit: float | None = None

    def filled_in(self, data):
        if self.limit is not None:
            return self
        return self.replace(limit=float(np.quantile(data.values(), 0.9)))

    def summarise(self, view, job):
        values = np.concatenate([run.values[:, 0] for run in view.runs()])
        return values[values <= self.limit].mean()

    def estimator(self, samples, job, summary):
        return lambda cells: {"estimate": np.full(len(cells), summary)}


METHOD = MovingQuantiles(search=xk.Search(max_points=7))


def dense_ordinary(covariance, samples, cell):
    known = places(samples)
    left = covariance(np.linalg.norm(known[:, None] - known, axis=2))
    right = covariance(np.linalg.norm(known - cell, axis=1))
    weights, variance = solve(left, right, covariance(0.0), np.ones((len(known), 1)), [1.0])
    return weights @ samples.v.values, variance


@pytest.mark.parametrize("exponents", [[0.7], [1.6], [0.7, 1.6]])
def test_each_instance_of_a_structure_has_its_own_shape(exponents):
    samples = scattered()
    cell = np.array([41.0, 58.0])
    model = xk.Nugget(0)
    for exponent in exponents:
        model += Stable(sill=1, range=50, exponent=exponent)
    result = samples.krige("v", points([cell]), model).compute()
    expected = dense_ordinary(
        lambda lag: sum(np.exp(-3 * (lag / 50) ** exponent) for exponent in exponents),
        samples,
        cell,
    )
    assert (result.estimate.item(), result["variance"].item()) == pytest.approx(expected, rel=1e-9)


def test_a_gradient_needs_the_derivative_of_the_shape():
    @dataclass(frozen=True, kw_only=True)
    class Bell(BoundedStructure):
        def shape(self, h):
            return np.exp(-3 * h**2)

        def shape_derivative(self, h):
            return -3 * self.shape(h)

    samples = scattered()
    with pytest.raises(xk.InputError, match="shape_derivative"):
        samples.krige("v", GRID, Stable(sill=1, range=50), quantity=xk.Gradient())
    own = xk.Nugget(0.1) + Bell(sill=1, range=50)
    built_in = xk.Nugget(0.1) + xk.Gaussian(sill=1, range=50)
    result, expected = (
        samples.krige("v", GRID, model, quantity=xk.Gradient()) for model in (own, built_in)
    )
    np.testing.assert_allclose(result.estimate, expected.estimate, atol=1e-8, equal_nan=False)
    np.testing.assert_allclose(result["variance"], expected["variance"], rtol=1e-5)


def test_a_method_equals_brute_force_and_its_outputs_are_labelled():
    samples = scattered()
    samples.v.attrs["units"] = "ppm"
    result = samples.krige("v", GRID, METHOD, chunks=3).compute()
    cell = result.isel(x=2, y=5)
    values = samples.v.values[nearest(places(samples), [cell.x, cell.y], 7)]
    assert cell.estimate == np.median(values)
    np.testing.assert_array_equal(cell.bounds, np.quantile(values, [0.25, 0.75]))
    assert result.bounds.dims == ("level", "y", "x")
    assert result.bounds.attrs["units"] == "ppm"
    assert result["count"].dtype == np.int16
    assert (result["count"] == 7).all()


@pytest.mark.parametrize("method", [METHOD, TrimmedMean(2.0)], ids=["local", "summary"])
def test_a_method_gets_stacks_domains_masks_and_lazy_samples(method):
    samples = scattered(120)
    stack = samples.v * xr.DataArray([1.0, -2.0], dims="time")
    stack[::3, 1] = np.nan
    samples = samples.assign(v=stack, side=samples.x > 50)
    target = GRID.assign(side=GRID.x > 50)
    mask = (GRID.x + GRID.y) > 40
    result = samples.chunk(i=50).krige("v", target, method, domains="side", mask=mask, chunks=3)
    east = samples.isel(time=1, i=samples.side.values)
    alone = east.krige("v", GRID.sel(x=slice(50, None)), method)
    assert_same_bits(result.isel(time=1).sel(x=slice(50, None)), alone)
    assert result.status.values[0, 0, 0] == Status.MASKED


def test_a_method_is_cross_validated():
    samples = scattered()
    validation = samples.krige.cross_validate("v", METHOD)
    others = nearest(places(samples), places(samples)[0], 8)[1:]
    assert validation.estimate[0] == np.median(samples.v.values[others])
    by_folds = samples.krige.cross_validate("v", TrimmedMean(9.0), folds=3)
    assert by_folds.estimate[0] == pytest.approx(
        samples.v[by_folds.fold != by_folds.fold[0]].mean()
    )


@pytest.mark.parametrize(
    "method",
    [METHOD, TrimmedMean(), xk.Ordinary(xk.Nugget() + Stable(exponent=1.2))],
    ids=["local", "summary", "structure"],
)
def test_a_store_is_read_back_and_resumed(method, tmp_path, capsys):
    samples = scattered()
    store = tmp_path / "result.zarr"
    expected = samples.krige("v", GRID, method, chunks=4, store=store).compute()
    stored = xk.open_result(store).krige.method
    assert stored == samples.krige.fit("v", method)
    assert xk.from_json(stored.to_json()) == stored
    for name in ("status", "estimate"):
        (store / name / "c" / "1" / "0").unlink()
    assert_same_bits(samples.krige("v", GRID, method, store=store), expected)
    assert main(["info", str(store)]) == 0
    assert type(stored).__name__ in capsys.readouterr().out


def test_a_store_of_other_parameters_is_not_resumed(tmp_path):
    samples = scattered()
    store = tmp_path / "result.zarr"
    samples.krige("v", GRID, Stable(sill=1, range=50, exponent=1.2), store=store)
    with pytest.raises(xk.InputError, match="the method"):
        samples.krige("v", GRID, Stable(sill=1, range=50, exponent=1.3), store=store)


def test_a_class_that_is_not_defined_is_named_and_never_imported():
    text = METHOD.to_json().replace("test_extending.MovingQuantiles", "this.Missing")
    with pytest.raises(xk.InputError, match=r"this\.Missing"):
        xk.from_json(text)


def test_outputs_reach_every_kind_of_file(tmp_path):
    result = scattered().krige("v", GRID, METHOD)
    for name in ("map.nc", "map.csv", "map.tif"):
        result.krige.to_file(tmp_path / name)
    with xr.open_dataset(tmp_path / "map.nc") as written:
        assert_same_bits(written, result)
    assert (pd.read_csv(tmp_path / "map.csv")["count"] == 7).all()


def test_a_method_and_a_structure_run_on_a_cluster():
    samples = scattered()
    methods = [METHOD, MODEL + Stable(sill=1, range=50)]
    expected = [samples.krige("v", GRID, method).compute() for method in methods]
    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None):
        for method, alone in zip(methods, expected, strict=True):
            assert_same_bits(samples.krige("v", GRID, method, chunks=4).compute(), alone)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda count: np.zeros(count), "dict of arrays"),
        (lambda count: {}, "did not return 'estimate'"),
        (lambda count: {"estimate": np.zeros(count + 1)}, "the last axis"),
        (lambda count: dict.fromkeys(["estimate", "more"], np.zeros(count)), "outputs lack"),
    ],
)
def test_wrong_fields_are_refused(returned, message):
    @dataclass(frozen=True)
    class Careless(MovingWindowMethod):
        def estimate(self, neighbours):
            return returned(len(neighbours.values))

    with pytest.raises(xk.InputError, match=message):
        scattered().krige("v", GRID, Careless()).compute()


def test_a_method_that_fills_in_its_own_parameter_still_gets_a_search():
    @dataclass(frozen=True)
    class Within(MovingWindowMethod):
        reach: float | None = None

        def filled_in(self, data):
            return self.replace(reach=self.reach or data.spacing())

        def outputs(self, job):
            return [*super().outputs(job), Output("count", dtype="int32")]

        def estimate(self, neighbours):
            is_near = np.nanmin(neighbours.distances, axis=1) < self.reach / 2
            mean = np.nanmean(neighbours.values, axis=1)
            return {"estimate": np.where(is_near, mean, np.nan), "count": np.ones(len(mean))}

    result = scattered().krige("v", GRID, Within()).compute()
    assert result.krige.method.search == xk.Search(max_points=None)
    assert 0 < result["count"].sum() < result["count"].size
    np.testing.assert_array_equal(result["count"], result.estimate.notnull())


def test_a_structure_with_its_own_check_keeps_the_inherited_ones_and_the_short_repr():
    @dataclass(frozen=True, kw_only=True)
    class Checked(Stable):
        def __post_init__(self):
            if self.exponent > 2:
                raise ValueError("exponent")

    assert repr(Checked(sill=1 / 3)) == "Checked(sill=0.33333)"
    with pytest.raises(xk.InputError, match="sill"):
        Checked(sill=-1)
    with pytest.raises(ValueError, match="exponent"):
        Checked(exponent=3)
