"""How coordinates lie on the paper: their labels, their ticks and their scale."""

import math
from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import XAxis
from matplotlib.ticker import MaxNLocator

from xkrige.io.axis_kinds import direction_of
from xkrige.io.axis_search import is_geographic, is_rotated
from xkrige.io.units import metres_in, stated_units
from xkrige.plotting.figures import with_units

# A longer or taller area than this, such as a section, is stretched to fill its panel.
_MAX_ELONGATION = 8
# Near a pole a degree of longitude shrinks to nothing, so the aspect is held to 5.
_LEAST_COSINE = 0.2
_MAX_INTERVALS = 5


class _SpacedLocator(MaxNLocator):
    """Round ticks, no more of them than can be written out in full side by side."""

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, XAxis)
        low, high = self.axis.get_view_interval()
        decimals = max(0, 1 - math.floor(math.log10(abs(high - low) or 1)))
        characters = max(len(f"{end:.{decimals}f}") for end in (low, high))
        # Matplotlib's count is for labels three ems wide. A digit takes two thirds of an em.
        room = 3 * self.axis.get_tick_space() / (0.65 * characters + 1)
        self.set_params(nbins=min(max(int(room), 2), _MAX_INTERVALS))
        return super().__call__()


def label_x_axis(axes: Axes, x: xr.DataArray) -> None:
    """Name the horizontal axis, and keep its long numbers apart."""
    axes.set_xlabel(with_units(x.name, x))
    axes.xaxis.set_major_locator(_SpacedLocator(steps=[1, 2, 2.5, 5, 10]))


def set_up_map(axes: Axes, x: xr.DataArray, y: xr.DataArray) -> None:
    """Label both axes of a map or a section, and draw it to scale if it has one."""
    label_x_axis(axes, x)
    axes.set_ylabel(with_units(y.name, y))
    axes.locator_params("y", nbins=_MAX_INTERVALS, steps=[1, 2, 2.5, 5, 10])
    axes.set_aspect(true_aspect(x, y) or "auto")
    if is_downward(y):
        axes.yaxis.set_inverted(True)


def is_downward(coordinate: xr.DataArray) -> bool:
    """Whether it grows downward. Without ``positive``, a depth may be a negative height."""
    if direction_of(coordinate.name, coordinate.variable) != "down":
        return False
    return "positive" in coordinate.attrs or float(coordinate.mean()) > 0


def true_aspect(x: xr.DataArray, y: xr.DataArray) -> float | None:
    """How much longer a unit of y is than one of x; None if the panel is not drawn to scale."""
    aspect = _ratio_of_units(x, y)
    if aspect is None:
        return None
    height_to_width = aspect * span(y) / span(x)
    return aspect if 1 / _MAX_ELONGATION < height_to_width < _MAX_ELONGATION else None


def span(coordinate: xr.DataArray) -> float:
    """From its least to its greatest value, and 1 if those are the same."""
    return float(coordinate.max() - coordinate.min()) or 1.0


def _ratio_of_units(x: xr.DataArray, y: xr.DataArray) -> float | None:
    if _is_angle(x, "x") and _is_angle(y, "y"):
        latitude = float(y.min() + y.max()) / 2
        in_radians = stated_units(y.variable) in ("rad", "radian", "radians")
        cosine = math.cos(latitude if in_radians else math.radians(latitude))
        return 1 / max(cosine, _LEAST_COSINE)
    if _is_angle(x, "x") or _is_angle(x, "y"):  # A section on the sphere.
        return None
    x_units, y_units = (stated_units(axis.variable) for axis in (x, y))
    if x_units == y_units or None in (x_units, y_units):
        return 1.0
    x_size, y_size = metres_in(x_units), metres_in(y_units)
    return y_size / x_size if x_size and y_size else None


def _is_angle(coordinate: xr.DataArray, axis: str) -> bool:
    alone = xr.Dataset({coordinate.name: xr.Variable((), 0.0, coordinate.attrs)})
    return is_geographic(alone, coordinate.name, axis) or is_rotated(alone, coordinate.name, axis)
