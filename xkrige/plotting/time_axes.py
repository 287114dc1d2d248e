"""A horizontal axis of times, which are drawn as the numbers that `times_of` gives."""

import datetime

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from xkrige.io.times import TimeAxis
from xkrige.plotting.figures import label_text


def label_time_axis(axes: Axes, time: TimeAxis, zone: datetime.tzinfo | None = None) -> None:
    """Ticks that read as dates, in UTC or in the zone; or else a label with the units."""
    if time.kind != "dates":
        units = "days" if time.kind == "timedeltas" else time.units
        axes.set_xlabel(f"{time.name} ({units})" if units else time.name)
        return
    counts_from_1970 = dates.date2num(np.datetime64("1970-01-01")) == 0
    if time.calendar == "standard" and counts_from_1970:
        # Unless the most is well above the least, some spans have no step that suits both.
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=8)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        if zone is not None:
            axes.set_xlabel(f"{time.name} ({zone})")
        return
    epoch = xr.date_range("1970-01-01", periods=1, calendar=str(time.calendar))[0]

    def date_text(days: float, _position: float) -> str:
        return label_text(np.asarray(epoch + datetime.timedelta(seconds=round(days * 86_400))))

    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.xaxis.set_major_formatter(date_text)
