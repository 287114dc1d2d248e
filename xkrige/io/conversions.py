"""Converting coordinates from one CRS and its units to another's."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from xkrige.errors import InputError, warn_once
from xkrige.io.axis_units import AxisUnit, crs_unit_size
from xkrige.io.cells import Locator, ScalingLocator
from xkrige.io.coordinates import Axes
from xkrige.io.crs import has_other_meridian, has_rotated_pole, parse_crs
from xkrige.io.units import degrees_in, is_readable, metres_in, size_ratio, unit_conversion
from xkrige.models.checks import listed, required
from xkrige.models.space import Space

if TYPE_CHECKING:
    from pyproj import CRS

_WGS84 = 4326


def locator_between(source: Axes, destination: Axes, stack_rank: int = 0) -> Locator:
    """What puts coordinates along the source's axes in the destination's space."""
    crs_pair = _crs_pair(source, destination)
    converted_count = 0 if crs_pair is None else 2
    scales = [
        _scale_of_axis(source, destination, index)
        for index in range(converted_count, len(source.names))
    ]
    conversion = None
    final_scale = 1.0
    if crs_pair is not None:
        first, second = crs_pair
        conversion = (first.to_wkt(), second.to_wkt())
        scales[:0] = [scale_to_crs(source, index, first) for index in range(2)]
        final_scale = destination.scales[0] / scale_to_crs(destination, 0, second)
    if final_scale == 1 and all(scale == 1 for scale in scales):
        return Locator(destination.space, conversion, stack_rank)
    return ScalingLocator(destination.space, conversion, stack_rank, tuple(scales), final_scale)


def locator_into_crs(source: Axes, crs: CRS) -> Locator:
    """What converts the source's x and y to a CRS: in degrees, or else in its own unit."""
    space = Space(2, crs.is_geographic)
    unit = AxisUnit(size=1.0 if crs.is_geographic else crs_unit_size(crs))
    destination = Axes(
        names=("x", "y"),
        space=space,
        crs=crs,
        units=(unit, unit),
        scales=(1.0, 1.0),
        is_rotated=has_rotated_pole(crs),
    )
    return locator_between(source.horizontal(), destination)


def _crs_pair(source: Axes, destination: Axes) -> tuple[CRS, CRS] | None:
    """The two CRSs, if x and y must be converted from one to the other."""
    if source.space.dimensions < 2 or _are_alike(source, destination):
        return None
    source_crs = _stated_or_usual_crs(source)
    destination_crs = _stated_or_usual_crs(destination)
    if source_crs is None:
        raise _no_crs("target", source, destination)
    if destination_crs is None:
        raise _no_crs("samples", destination, source)
    return source_crs, destination_crs


def _are_alike(first: Axes, second: Axes) -> bool:
    """Axes without a CRS are taken to share the others', if they are of the same kind."""
    if first.space.is_sphere != second.space.is_sphere or first.is_rotated != second.is_rotated:
        return False
    if first.crs is not None and second.crs is not None:
        return first.crs.equals(second.crs, ignore_axis_order=True)
    stated = second.crs if first.crs is None else first.crs
    # A longitude without a CRS is from Greenwich.
    return stated is None or not (first.space.is_sphere and has_other_meridian(stated))


def _stated_or_usual_crs(axes: Axes) -> CRS | None:
    if axes.crs is None and axes.space.is_sphere:
        return parse_crs(_WGS84)
    return axes.crs


def _no_crs(owner: str, lacking: Axes, other: Axes) -> InputError:
    names = listed(lacking.names[:2])
    if lacking.is_rotated:
        return InputError(
            f"In the {owner}, {names} are angles about a rotated pole, but there is no CRS to say "
            "where it is. Keep the grid mapping, as xr.open_dataset(path, decode_coords='all') "
            "does, or use the true longitude and latitude."
        )
    return InputError(
        "One of samples and target is in degrees and the other is not, and there is no CRS for "
        f"the {owner}. Give it, with crs= in xk.grid or xk.read_samples. If {names} are the same "
        f"coordinates as {listed(other.names[:2])}, give them those names."
    )


def scale_to_crs(axes: Axes, index: int, crs: CRS) -> float:
    """From an axis's own unit to the one in which pyproj takes and gives that CRS."""
    unit = axes.units[index]
    if unit.text is not None and metres_in(unit.text) is None and degrees_in(unit.text) is None:
        warn_once(
            f"{axes.names[index]!r} is in {unit.text!r}, which is no known length, and is taken to "
            f"be in the unit of its CRS, the {crs.axis_info[0].unit_name}. Correct its 'units' "
            "attribute."
        )
    size = crs_unit_size(crs)
    if crs.is_geographic and math.isclose(size, math.degrees(1)):
        size = 1.0  # pyproj has degrees in place of radians.
    return size_ratio(required(unit.size), size)


def _scale_of_axis(source: Axes, destination: Axes, index: int) -> float:
    """From one axis's own unit to the other's space, where no CRS comes between."""
    unit = source.units[index]
    wanted = destination.units[index]
    scale = _unit_ratio(unit, wanted, source.names[index]) * destination.scales[index]
    is_reversed = {unit.direction, wanted.direction} == {"up", "down"}
    # Two pressures rise the same way, whatever their attributes say of the direction.
    is_length = unit.size is not None or unit.text is None
    return size_ratio(-scale if is_reversed and is_length else scale, 1)


def _unit_ratio(unit: AxisUnit, wanted: AxisUnit, name: str) -> float:
    if unit.size is not None and wanted.size is not None:
        return size_ratio(unit.size, wanted.size)
    if unit.text is None or wanted.text is None:
        return 1.0
    conversion = unit_conversion(unit.text, wanted.text)
    if conversion is not None and conversion.offset == 0:
        return conversion.scale
    problem = f"The target's {name!r} is in {unit.text!r}, and the samples' in {wanted.text!r}"
    if is_readable(unit.text) and is_readable(wanted.text):
        raise InputError(
            f"{problem}, to which it cannot be converted. Give both the same kind of coordinate, "
            "or correct its 'units' attribute."
        )
    warn_once(
        f"{problem}. These are not both known units, and are taken to be the same. Correct the "
        "'units' attribute."
    )
    return 1.0
