"""The CF attributes of a result's variables: their long names, units and flags."""

import numpy as np

from xkrige.io.samples import SampleTable
from xkrige.io.units import udunits_spelling
from xkrige.io.variables import Attributes
from xkrige.kernels.status import MEANINGS
from xkrige.models.quantities import Quantity
from xkrige.system.outputs import ESTIMATE, STATUS, Output, Units
from xkrige.system.realizations import SIMULATION


def variable_attributes(output: Output, table: SampleTable, quantity: Quantity) -> Attributes:
    """The attributes of one output, where this quantity of these samples is estimated."""
    subject = quantity.title + str(table.attributes.get("long_name", table.name))
    long_name = output.long_name or output.name
    attributes: Attributes = {"long_name": long_name.replace("{}", subject)}
    units = _output_units(output, table, quantity)
    if units:
        attributes["units"] = units
    if output == STATUS:
        attributes["flag_values"] = np.arange(len(MEANINGS.split()), dtype=np.uint8)
        attributes["flag_meanings"] = MEANINGS
    if output.name in (ESTIMATE.name, SIMULATION) and not quantity.is_derivative:
        for key in ("standard_name", "units_metadata"):
            if key in table.attributes:
                attributes[key] = table.attributes[key]
    return attributes


def _output_units(output: Output, table: SampleTable, quantity: Quantity) -> str | None:
    if not isinstance(output.units, Units):
        return output.units
    if output.units is Units.LENGTH:
        return length_units(table)
    units = _estimate_units(table, quantity)
    if units and output.units is Units.DATA_SQUARED:
        return squared(units)
    return units


def _estimate_units(table: SampleTable, quantity: Quantity) -> str | None:
    stated = table.attributes.get("units")
    if stated is None:
        return None
    units = str(stated)
    if not quantity.is_derivative:
        return units
    length = length_units(table)
    if not units or not length:
        return None
    return f"({units})/{length}" if length.isidentifier() else f"({units})/({length})"


def length_units(table: SampleTable) -> str | None:
    """The units of a distance between the samples, if their attributes or CRS give any."""
    if table.space.is_sphere:
        return "m"
    units = table.axes.units[0].text
    if units is None and table.axes.crs is not None:
        units = table.axes.crs.axis_info[0].unit_name
    if units is None:
        return None
    return "m" if units in ("metre", "meter") else udunits_spelling(units)


def squared(units: str) -> str:
    """The square of some units: "m" gives "m^2", and "mg/kg" gives "(mg/kg)^2"."""
    if units == "1":
        return units
    return f"{units}^2" if units.isalpha() else f"({units})^2"
