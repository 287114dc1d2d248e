"""Figures of results, variograms and cross-validations."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import MODEL, scattered

import xkrige as xk
from xkrige.extending import Dimension, MovingWindowMethod, Output

plt.switch_backend("agg")
GRID = xk.grid((0, 100), (0, 100), spacing=10)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def titles(figure):
    """Those of the panels; a colour bar has none."""
    return [axes.get_title() for axes in figure.axes if axes.get_title()]


def drawn_values(figure, title):
    (axes,) = [axes for axes in figure.axes if axes.get_title() == title]
    return axes.collections[0].get_array()


def test_figures_suit_their_datasets_and_keep_text_as_text():
    name = r"$\bad{ cost$"
    ds = scattered().rename(v=name)
    figures = {
        ds.krige(name, GRID, MODEL).krige.plot(samples=ds): "estimate",
        ds.krige.variogram(name, drift=1, azimuth=[0, 90]).krige.plot(model=MODEL): name,
        ds.krige.variogram_map(name).krige.plot(model=MODEL): name,
        ds.krige.cross_validate(name, MODEL).krige.plot(): "observed − estimate",
        ds.krige(name, ds, xk.Nearest()).krige.plot(): "estimate",
        ds.krige(name, GRID.isel(y=3), MODEL).krige.plot(): "standard deviation",
    }
    for figure, expected in figures.items():
        figure.canvas.draw()
        assert any(expected in title for title in titles(figure))


def test_a_cutoff_is_drawn_as_the_chance_of_exceeding_it():
    out = scattered().krige("v", GRID, xk.Indicator(MODEL, [0, 0.5])).compute()
    figure = out.krige.plot(cutoff=0.5)
    assert titles(figure) == ["estimate", "standard deviation", "chance of exceeding 0.5"]
    exceedance = 1 - out.probability.sel(cutoff=0.5)
    np.testing.assert_array_equal(drawn_values(figure, "chance of exceeding 0.5"), exceedance)


def test_a_volume_is_drawn_as_a_slice():
    volume = xk.grid((0, 100), (0, 100), (0, 50), spacing=10)
    out = scattered(dimensions=3).krige("v", volume, MODEL)
    middle_level = drawn_values(out.krige.plot(), "estimate")
    np.testing.assert_array_equal(middle_level, out.estimate.isel(z=2))
    section = drawn_values(out.krige.plot(x=33), "estimate")
    np.testing.assert_array_equal(section, out.estimate.sel(x=35))


@pytest.mark.parametrize("variables", [["estimate", "status"], ["estimate"]])
def test_a_gradient_has_a_panel_for_each_direction(variables):
    out = scattered().krige("v", GRID, xk.Cubic(sill=1, range=40), quantity=xk.Gradient())
    assert titles(out[variables].krige.plot()) == ["∂/∂x: estimate", "∂/∂y: estimate"]


@pytest.mark.parametrize("dim", ["member", "category", "direction"])
def test_a_stack_is_sliced_whatever_its_dimension_is_called(dim):
    ds = scattered()
    stack = ds.assign(v=ds.v.expand_dims({dim: ["a", "b"]}))
    figure = stack.krige("v", GRID, MODEL).krige.plot(**{dim: "b"})
    assert titles(figure) == ["estimate", "standard deviation"]
    assert figure.get_suptitle() == f"v, {dim} = b"


@dataclass(frozen=True)
class MovingExtremes(MovingWindowMethod):
    def outputs(self, job):
        extremes = Output("extremes", dimension=Dimension("end", ("low", "high")))
        return [*super().outputs(job), extremes]

    def estimate(self, neighbours):
        low = np.nanmin(neighbours.values, axis=1)
        high = np.nanmax(neighbours.values, axis=1)
        return {"estimate": (low + high) / 2, "extremes": np.array([low, high])}


def test_a_dimension_of_a_users_output_leaves_the_map_as_it_is():
    out = scattered().krige("v", GRID, MovingExtremes())
    figure = out.krige.plot()
    assert figure.get_suptitle() == "v"
    np.testing.assert_array_equal(drawn_values(figure, "estimate"), out.estimate)


def test_a_result_without_a_variance_has_no_panel_for_it():
    assert titles(scattered().krige("v", GRID, MODEL, variance=False).krige.plot()) == ["estimate"]
