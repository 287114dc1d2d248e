"""What all figures share."""

from typing import Any

import matplotlib.pyplot as plt
import xarray as xr


def panels(count: int, width: float = 4.8, height: float = 4.0) -> tuple[Any, list[Any]]:
    columns = count if count < 4 else 2 if count == 4 else 3
    rows = -(-count // columns)
    figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def with_units(text: Any, array: xr.DataArray) -> str:
    units = array.attrs.get("units")
    return f"{text} ({units})" if units and units != "1" else str(text)
