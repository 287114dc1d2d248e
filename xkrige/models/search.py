"""Which samples a cell may use."""

import math
from dataclasses import dataclass

import numpy as np

from xkrige.errors import InputError
from xkrige.models.anisotropy import (
    ANGLES,
    Angles,
    Lengths,
    LengthsLike,
    check_orientation,
    checked_lengths,
    metric_of,
)
from xkrige.models.checks import checked_integer, checked_number, optional_integer, required
from xkrige.models.durations import DurationLike, check_duration_suits, checked_duration
from xkrige.models.equivalent_lags import horizontal_stretch, model_speed
from xkrige.models.model import Model, continuous_structures
from xkrige.models.sills import direct_sill
from xkrige.models.space import Space
from xkrige.models.values import Converted, Value, default

_USUAL_MAX_POINTS = 32
_MAX_SECTORS = 31  # With their halves in 3-D, each has a bit of one 64-bit word in the kernel.


class _LeftOut(int):
    """Shows as 32 in the signature, but can be told from a stated 32."""

    __hash__ = int.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    def __ne__(self, other: object) -> bool:
        return self is not other


_LEFT_OUT = _LeftOut(_USUAL_MAX_POINTS)


@dataclass(frozen=True, repr=False)
class Search(Value):
    """An exact neighbourhood: samples are taken nearest first, skipping full sectors and groups.

    Parameters
    ----------
    max_points : int or None, default 32
        None means no cap, which is also the default where `max_per_sector` is given.
    min_points : int, default 1
        A cell with fewer samples is flagged ``too_few_samples``, as for the other minimums.
    radius : float or tuple, optional
        A distance, or the semi-axes of an ellipse or ellipsoid. Without it there is no limit,
        and samples are ranked in the metric of the model's largest structure.
    azimuth, dip, roll : float, default 0
        The orientation of the ellipse and the sectors, in degrees.
    sectors : int, default 1
        Equal angles, clockwise from `azimuth`, up to 31. In 3-D each is split into an upper
        and a lower half, so 4 gives octants.
    max_per_sector, max_per_group : int, optional
        Caps for each sector, and for each line or hole (``groups=`` in the call).
    min_per_sector, min_sectors : int, default 1
        At least `min_sectors` sectors must hold `min_per_sector` samples each.
    min_per_group : int, default 0
        A quota, taken first from every group within `radius`.
    min_groups : int, default 1
        The least number of groups among the samples taken.
    time_radius : float, str or timedelta, optional
        With ``time=``, the longest lag in time; a number counts days where the times are dates.
        `radius` still limits the distance alone. Samples are ranked by both together.

    See Also
    --------
    Seamless : The default, which leaves no cracks in a map.

    Examples
    --------
    The second cell has no sample within the radius.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> places = pd.DataFrame({"x": [2, 50], "y": 0})
    >>> method = xk.Ordinary(xk.Spherical(sill=1, range=20), xk.Search(max_points=1, radius=15))
    >>> xk.krige(table, "t", places, method).estimate.values.round(3)
    array([ 1., nan])
    """

    max_points: int | None = _LEFT_OUT
    min_points: int = 1
    radius: Converted[LengthsLike | None, Lengths | None] = default(None)
    azimuth: float = 0
    dip: float = 0
    roll: float = 0
    sectors: int = 1
    max_per_sector: int | None = None
    min_per_sector: int = 1
    min_sectors: int = 1
    max_per_group: int | None = None
    min_per_group: int = 0
    min_groups: int = 1
    time_radius: Converted[DurationLike | None, float | None] = default(None)

    def __post_init__(self) -> None:
        if self.max_points is _LEFT_OUT:
            self._set(max_points=_USUAL_MAX_POINTS if self.max_per_sector is None else None)
        for name in ("max_points", "max_per_sector", "max_per_group"):
            self._set(**{name: optional_integer(name, getattr(self, name), 1)})
        for name in ("min_points", "min_per_sector", "min_sectors", "min_groups"):
            self._set(**{name: checked_integer(name, getattr(self, name), 1)})
        self._set(min_per_group=checked_integer("min_per_group", self.min_per_group, 0))
        self._set(sectors=checked_integer("sectors", self.sectors, 1, _MAX_SECTORS))
        self._set(radius=checked_lengths("radius", self.radius))
        self._set(time_radius=checked_duration("time_radius", self.time_radius, may_be_zero=True))
        for name in ANGLES:
            self._set(**{name: checked_number(name, getattr(self, name))})
        if self.min_per_group and self.radius is None:
            raise InputError("min_per_group takes from every group in reach, so give a radius.")
        # The samples are not known yet, so allow what 3-D ones would.
        _check_can_be_met(self, dimensions=3)

    def _implied_fields(self) -> tuple[str, ...]:
        return ("time_radius",) if self.time_radius is None else ()


def sector_count(search: Search, dimensions: int) -> int:
    """The number of sectors, which in 3-D each have an upper and a lower half."""
    has_halves = search.sectors > 1 and dimensions == 3
    return 2 * search.sectors if has_halves else search.sectors


def _check_can_be_met(search: Search, dimensions: int) -> None:
    sectors = sector_count(search, dimensions)
    capacity = None if search.max_per_sector is None else search.max_per_sector * sectors
    minimums = {
        "min_points": search.min_points,
        "min_per_sector": search.min_per_sector,
        "min_sectors": search.min_sectors,
        "min_sectors × min_per_sector": search.min_sectors * search.min_per_sector,
        "min_per_group": search.min_per_group,
        "min_groups": search.min_groups,
    }
    maximums = {
        "max_points": search.max_points,
        "max_per_sector": search.max_per_sector,
        "max_per_group": search.max_per_group,
        "the number of sectors": sectors,
        "what the sectors can hold": capacity,
    }
    for lower, upper in (
        ("min_points", "max_points"),
        ("min_points", "what the sectors can hold"),
        ("min_per_sector", "max_per_sector"),
        ("min_sectors", "the number of sectors"),
        ("min_sectors × min_per_sector", "max_points"),
        ("min_per_group", "max_per_group"),
        ("min_per_group", "max_points"),
        ("min_groups", "max_points"),
        ("min_groups", "what the sectors can hold"),
    ):
        maximum = maximums[upper]
        if maximum is not None and minimums[lower] > maximum:
            raise InputError(
                f"No cell can meet this search: {lower} ({minimums[lower]}) is above {upper} "
                f"({maximum}). Lower the one or raise the other."
            )


def check_search(search: Search, space: Space, has_groups: bool) -> None:
    """Refuse a search that does not suit the samples."""
    check_orientation(search, search.radius, search_angles(search), space)
    if search.sectors > 1 and space.dimensions == 1:
        raise InputError(f"sectors={search.sectors} needs 2-D or 3-D samples. Leave it out.")
    _check_can_be_met(search, space.dimensions)
    if space.time_unit is not None:
        check_duration_suits(search, "time_radius", search.time_radius, space.time_unit)
    elif search.time_radius is not None:
        raise InputError(
            f"{search!r} has a time_radius, but the call has no time axis. Add time= with the name "
            "of that coordinate, or leave out time_radius."
        )
    if has_group_rules(search) and not has_groups:
        raise InputError(
            f"{search!r} has rules for groups. Add groups= to the call, with the variable that "
            "holds each sample's line or hole."
        )


def search_angles(search: Search) -> Angles:
    """The orientation of a search's ellipse and sectors."""
    return Angles(search.azimuth, search.dip, search.roll)


def has_radius(search: Search) -> bool:
    """Whether a search limits the lag in space or in time."""
    return search.radius is not None or search.time_radius is not None


def has_group_rules(search: Search) -> bool:
    """Whether a search caps or counts the samples by their line or hole."""
    return bool(search.max_per_group or search.min_per_group or search.min_groups > 1)


def has_sector_rules(search: Search) -> bool:
    """Whether a search caps or counts the samples by their sector."""
    return bool(search.max_per_sector or search.min_sectors > 1 or search.min_per_sector > 1)


def has_minimums(search: Search) -> bool:
    """Whether a search asks for more than one sample, of any sector or group."""
    largest = max(search.min_points, search.min_per_sector, search.min_sectors, search.min_groups)
    return largest > 1 or search.min_per_group > 0


def takes_nearest(search: Search) -> bool:
    """Whether no sample is ever skipped for a farther one."""
    return not (search.max_per_sector or search.max_per_group or search.min_per_group)


def ranking_metric(search: Search, model: Model | None) -> np.ndarray | None:
    """The matrix in whose metric samples are ranked, or None for plain distance."""
    if isinstance(search.radius, tuple):
        return metric_of(search.radius, search_angles(search))
    if search.radius is not None or model is None:
        return None
    # A zonal structure would rank all the samples along its infinite axis alike.
    candidates = [
        structure
        for structure in continuous_structures(model)
        if structure.range is not None
        and not structure.filtered
        and np.isfinite(np.array(structure.range)).all()
    ]
    if not candidates:
        return None
    largest = max(candidates, key=lambda structure: direct_sill(structure.amplitude, 0))
    is_round = np.ptp(np.array(largest.range)) == 0
    return None if is_round else largest.metric()


def time_weight(metric: np.ndarray | None, model: Model | None, space: Space) -> float:
    """The length, in a `ranking_metric`, that a unit of time ranks as."""
    stretch = 1.0 if metric is None else horizontal_stretch(metric, space.dimensions)
    return stretch * model_speed(required(model), space.dimensions)


def scaled_radius(search: Search) -> float:
    """The radius as measured in `ranking_metric`; infinite where there is none."""
    if isinstance(search.radius, tuple):
        return 1.0
    return math.inf if search.radius is None else search.radius
