"""What all figures share: their panels, and the text of their labels."""

import math
import re
import textwrap
from collections.abc import Hashable
from typing import Literal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.text import Text

_SHORT_UNITS = {"degrees_east": "°E", "degrees_north": "°N", "degrees": "°", "metre": "m"}
# That of an average character, in ems.
_CHARACTER_WIDTH = 0.62
# Labels and a colour bar take the rest of a panel's column.
_PANEL_SHARE = 0.88


def panels(count: int, width: float = 4.8, height: float = 4.0) -> tuple[Figure, list[Axes]]:
    """A figure with so many panels of this size, in inches, and at most three in a row."""
    rows, columns = panel_layout(count)
    figure = new_figure(width * columns, height * rows)
    return figure, add_panels(figure, count)


def panel_layout(count: int) -> tuple[int, int]:
    """The rows and columns of so many panels."""
    columns = 2 if count == 4 else min(count, 3)
    return math.ceil(count / columns), columns


def new_figure(width: float, height: float, *, has_only_maps: bool = False) -> Figure:
    """An empty figure of this size, in inches. Maps close up, and their colour bars match them."""
    layout: Literal["compressed", "constrained"] = "compressed" if has_only_maps else "constrained"
    return plt.figure(figsize=(width, height), layout=layout)


def add_panels(figure: Figure | SubFigure, count: int) -> list[Axes]:
    """Fill a figure, or a part of one, with so many panels."""
    return [figure.add_subplot(*panel_layout(count), index + 1) for index in range(count)]


def with_units(text: Hashable, array: xr.DataArray) -> str:
    """The text, followed by the array's units in brackets unless it has none or states them."""
    units = str(array.attrs.get("units", "1"))
    is_stated = re.search(rf"[_(\[]{re.escape(units)}[)\]]?$", str(text), re.IGNORECASE)
    if units in ("", "1") or is_stated:
        return str(text)
    return f"{text} ({_SHORT_UNITS.get(units, units)})"


def fit_titles(figure: Figure) -> None:
    """Break each title into lines that are no wider than what it stands over."""
    width = figure.get_figwidth() * 72
    for title in figure.texts:
        if title.get_text() == figure.get_suptitle():
            title.set_fontweight("bold")  # It may stand right above a panel's.
        _wrap(title, width)
    for axes in figure.axes:
        if (place := axes.get_subplotspec()) is not None:
            columns = place.get_topmost_subplotspec().get_gridspec().ncols
            _wrap(axes.title, _PANEL_SHARE * width / columns)


def _wrap(title: Text, width: float) -> None:
    """Matplotlib's own wrapping would read a user's dollar signs as mathematics."""
    characters = int(width / (_CHARACTER_WIDTH * title.get_fontproperties().get_size_in_points()))
    lines = title.get_text().split("\n")
    wrapped = [textwrap.fill(line, max(characters, 12), break_on_hyphens=False) for line in lines]
    title.set_text("\n".join(wrapped))


def label_texts(coordinate: xr.DataArray) -> list[str]:
    """Each of its values as text. Dates with a zone stay in it."""
    if isinstance(coordinate.dtype, pd.DatetimeTZDtype):
        dates = pd.DatetimeIndex(coordinate.variable.to_base_variable().data)
        return [label_text(np.asarray(date, object)) for date in dates]
    return [label_text(np.asarray(label)) for label in coordinate.values.ravel()]


def label_text(label: np.ndarray) -> str:
    """One value of a coordinate, as short as it can be written."""
    if label.dtype.kind == "M":
        return str(np.datetime_as_string(label, "auto"))
    if label.dtype.kind == "f":
        return f"{label:g}"
    if label.dtype.kind == "m" and not np.isnat(label):
        return _duration_text(label)
    if isinstance(date := label.item(), pd.Timestamp) and date.tz is not None:
        return f"{label_text(np.asarray(date.tz_localize(None).to_datetime64()))} {date.tzname()}"
    if hasattr(label.item(), "calendar"):
        return str(label.item().isoformat()).removesuffix(":00").removesuffix("T00:00")
    return str(label)


def duration_unit(duration: np.ndarray) -> tuple[str, np.timedelta64]:
    """The longest unit that a timedelta has at least one of, with its symbol."""
    units = {"d": "D", "h": "h", "min": "m", "s": "s"}
    for symbol, code in units.items():
        unit = np.timedelta64(1, code)  # type: ignore[call-overload]
        if abs(duration) >= unit:
            return symbol, unit
    return "s", np.timedelta64(1, "s")


def _duration_text(duration: np.ndarray) -> str:
    symbol, unit = duration_unit(duration)
    return f"{duration / unit:.4g} {symbol}" if duration else "0"
