"""Cross-validation: estimates against observations, and the errors' distribution and places."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xkrige.calls.scoring import scores
from xkrige.io.axis_search import is_geographic
from xkrige.io.metadata import read_record
from xkrige.io.times import TimeAxis, times_of
from xkrige.plotting.colour_scales import add_colour_bar, robust_limits
from xkrige.plotting.figures import panels, with_units
from xkrige.plotting.map_slice import nearest_longitudes
from xkrige.plotting.paper_axes import label_x_axis, set_up_map
from xkrige.plotting.time_axes import label_time_axis
from xkrige.system.sources import evenly_spaced

_MAX_POINTS = 20_000
_HISTOGRAM_BINS = 25
# Beyond so many dots, their outlines would hide their colours.
_MAX_OUTLINED = 3000
_PERIODS = 24
_DAYS = "time as a number"


def draw_cross_validation(cv: xr.Dataset) -> Figure:
    """Three panels, and one more for time. Titles score all the samples, though some are drawn."""
    summary = scores(cv)
    options = read_record(cv.attrs)["sample_options"]
    axis_names = options["coords"][:2]
    time = options.get("time")
    if time in cv.variables:
        time_axis, days = times_of(cv, time)
        shown = _drawn_samples(cv.assign({_DAYS: days}), [*axis_names, _DAYS])
        figure, (scatter_axes, histogram_axes, map_axes, time_axes) = panels(4, width=5.2)
        _draw_residuals_in_time(time_axes, shown, time_axis)
    else:
        shown = _drawn_samples(cv, axis_names)
        figure, (scatter_axes, histogram_axes, map_axes) = panels(3, width=4.4)
    if is_geographic(cv, axis_names[0], "x"):
        shown[axis_names[0]] = _kept_together(shown[axis_names[0]])
    _draw_scatter(scatter_axes, shown, summary)
    if "zscore" in shown:
        _draw_zscores(histogram_axes, shown["zscore"].values, summary)
    else:
        label = with_units("residual", shown["observed"])
        _draw_histogram(histogram_axes, _residuals(shown), label)
    if _DAYS in shown:
        _draw_residual_map(map_axes, _means_by_place(shown, axis_names), axis_names)
        map_axes.set_title("observed − estimate, averaged at each place")
    else:
        _draw_residual_map(map_axes, shown, axis_names)
    return figure


def _drawn_samples(cv: xr.Dataset, axis_names: list[str]) -> dict[str, xr.DataArray]:
    """Flat columns, with some of the samples that have both an observation and an estimate."""
    complete = np.flatnonzero((cv.observed + cv.estimate).notnull())
    rows = complete[evenly_spaced(len(complete), _MAX_POINTS)]
    names = ["observed", "estimate", *axis_names]
    if "zscore" in cv:
        names.append("zscore")
    columns = {}
    for name in names:
        values = cv[name].variable.set_dims(cv.observed.sizes).values.ravel()
        columns[name] = xr.DataArray(values[rows], attrs=cv[name].attrs)
    return columns


def _kept_together(longitudes: xr.DataArray) -> xr.DataArray:
    """Samples on both sides of the date line, or of Greenwich, are drawn side by side."""
    if np.ptp(longitudes.values) > 360:  # They are not degrees.
        return longitudes
    conventions = [nearest_longitudes(longitudes.values, middle) for middle in (0, 180)]
    shortest = min(conventions, key=np.ptp)
    is_much_shorter = np.ptp(shortest) < 0.75 * np.ptp(longitudes.values)
    return longitudes.copy(data=shortest) if is_much_shorter else longitudes


def _residuals(shown: dict[str, xr.DataArray]) -> np.ndarray:
    return shown["observed"].values - shown["estimate"].values


def _draw_scatter(axes: Axes, shown: dict[str, xr.DataArray], summary: pd.Series) -> None:
    observed = shown["observed"]
    axes.scatter(shown["estimate"].values, observed.values, s=12, alpha=0.7, linewidths=0)
    # The 1:1 line goes through a value of the data, so that it does not widen the axes.
    anchor = observed.values[0]
    axes.axline((anchor, anchor), slope=1, color="black", linewidth=0.8)
    axes.set(xlabel=with_units("estimate", observed), ylabel=with_units("observed", observed))
    score_names = [name for name in ("rmse", "correlation", "accuracy", "brier") if name in summary]
    axes.set_title(", ".join(f"{name} {summary[name]:.3g}" for name in score_names))


def _draw_histogram(axes: Axes, errors: np.ndarray, label: str) -> None:
    axes.hist(errors[np.isfinite(errors)], _HISTOGRAM_BINS, density=True, alpha=0.7)
    axes.set(xlabel=label, ylabel="density")


def _draw_zscores(axes: Axes, zscores: np.ndarray, summary: pd.Series) -> None:
    """Their histogram, and the standard normal density that it should follow."""
    _draw_histogram(axes, zscores, "z-score")
    z = np.linspace(-4, 4, 200)
    axes.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), "black", linewidth=0.8)
    axes.set_title(
        f"mean z² {summary['mean_squared_zscore']:.2f}, {summary['coverage_95']:.0%} within 1.96"
    )


def _means_by_place(
    shown: dict[str, xr.DataArray], axis_names: list[str]
) -> dict[str, xr.DataArray]:
    """The dots of a station's times would hide one another."""
    table = pd.DataFrame({name: column.values for name, column in shown.items()})
    means = table.groupby(axis_names, as_index=False).mean()
    return {name: xr.DataArray(means[name].to_numpy(), attrs=shown[name].attrs) for name in shown}


def _draw_residuals_in_time(axes: Axes, shown: dict[str, xr.DataArray], time: TimeAxis) -> None:
    """With their mean and their root mean square in each of some periods."""
    days = shown[_DAYS].values
    residuals = _residuals(shown)
    axes.scatter(days, residuals, s=4, c="0.7", linewidths=0, rasterized=True)
    table = pd.DataFrame({"day": days, "residual": residuals, "square": residuals**2})
    means = table.groupby(pd.cut(days, _PERIODS), observed=True).mean()
    axes.plot(means.day, means.residual, ".-", label="mean")
    axes.plot(means.day, np.sqrt(means.square), ".-", label="rmse")
    axes.set(ylabel=with_units("observed − estimate", shown["observed"]))
    label_time_axis(axes, time)
    axes.legend(fontsize=8, loc="lower right")


def _draw_residual_map(axes: Axes, shown: dict[str, xr.DataArray], axis_names: list[str]) -> None:
    """Samples on a line are drawn at the height of their values."""
    is_map = len(axis_names) > 1
    x_name = axis_names[0]
    y_name = axis_names[1] if is_map else "observed"
    residuals = _residuals(shown)
    limit = np.abs(robust_limits(residuals)).max()
    is_crowded = len(residuals) > _MAX_OUTLINED
    dots = axes.scatter(
        shown[x_name].values,
        shown[y_name].values,
        s=3 if is_crowded else 18,
        c=residuals,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        edgecolors="0.6",
        linewidths=0 if is_crowded else 0.3,
    )
    axes.set_title("observed − estimate")
    x, y = (shown[name].rename(name) for name in (x_name, y_name))
    if is_map:
        set_up_map(axes, x, y)
        axes.set_adjustable("datalim")
    else:
        label_x_axis(axes, x)
        axes.set_ylabel(with_units(y_name, y))
    add_colour_bar(dots, [axes], residuals, shown["observed"].attrs.get("units"))
