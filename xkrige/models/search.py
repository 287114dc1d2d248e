"""Which samples a cell may use."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.models.model import ANGLES, Model
from xkrige.models.space import Lengths, Space, checked_lengths, metric_of
from xkrige.models.values import Value, integer, number


class _Unset:
    def __repr__(self) -> str:
        return "32"


_UNSET: Any = _Unset()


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

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.Search(radius=800, sectors=4, max_per_sector=4).max_points is None
    True
    """

    max_points: int | None = _UNSET
    min_points: int = 1
    radius: Lengths = None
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

    def __post_init__(self) -> None:
        if self.max_points is _UNSET:
            self._set(max_points=32 if self.max_per_sector is None else None)
        for name in ("max_points", "max_per_sector", "max_per_group"):
            if getattr(self, name) is not None:
                self._set(**{name: integer(name, getattr(self, name), 1)})
        for name in ("min_points", "min_per_sector", "min_sectors", "min_groups"):
            self._set(**{name: integer(name, getattr(self, name), 1)})
        self._set(min_per_group=integer("min_per_group", self.min_per_group, 0))
        self._set(sectors=integer("sectors", self.sectors, 1, 31))
        self._set(radius=checked_lengths("radius", self.radius))
        self._set(**{name: number(name, getattr(self, name)) for name in ANGLES})
        if self.min_per_group and self.radius is None:
            raise InputError("min_per_group takes from every group in reach, so give a radius.")
        self._check_counts(self.sectors * (2 if self.sectors > 1 else 1))

    def _check_counts(self, sectors: int) -> None:
        room = self.max_per_sector and self.max_per_sector * sectors
        in_sectors = self.min_sectors * self.min_per_sector
        for small, low, large, high in (
            ("min_points", self.min_points, "max_points", self.max_points),
            ("min_points", self.min_points, "what the sectors can hold", room),
            ("min_per_sector", self.min_per_sector, "max_per_sector", self.max_per_sector),
            ("min_sectors", self.min_sectors, "the number of sectors", sectors),
            ("min_sectors × min_per_sector", in_sectors, "max_points", self.max_points),
            ("min_per_group", self.min_per_group, "max_per_group", self.max_per_group),
            ("min_per_group", self.min_per_group, "max_points", self.max_points),
            ("min_groups", self.min_groups, "max_points", self.max_points),
            ("min_groups", self.min_groups, "what the sectors can hold", room),
        ):
            if high is not None and low > high:
                raise InputError(
                    f"No cell can meet this search: {small} ({low}) is above {large} ({high}). "
                    "Lower the one or raise the other."
                )

    def _check(self, space: Space, has_groups: bool) -> None:
        """Refuse a search that does not suit the samples."""
        space.check_orientation(self, self.radius)
        if self.sectors > 1 and space.dimensions == 1:
            raise InputError(f"sectors={self.sectors} needs 2-D or 3-D samples. Leave it out.")
        self._check_counts(self.sectors * (2 if self.sectors > 1 and space.dimensions > 2 else 1))
        if self._uses_groups and not has_groups:
            raise InputError(
                f"{self!r} has rules for groups. Add groups= to the call, with the variable that "
                "holds each sample's line or hole."
            )

    @property
    def _uses_groups(self) -> bool:
        return bool(self.max_per_group or self.min_per_group or self.min_groups > 1)

    @property
    def _takes_nearest(self) -> bool:
        """Whether no sample is ever skipped for a farther one."""
        return not (self.max_per_sector or self.max_per_group or self.min_per_group)

    def _metric(self, model: Model | None) -> np.ndarray | None:
        """The matrix in which samples are ranked, or None for plain distance."""
        if self.radius is not None:
            is_round = not isinstance(self.radius, tuple)
            return None if is_round else metric_of(self.radius, self.azimuth, self.dip, self.roll)
        finite = [
            structure
            for structure in model or ()
            if getattr(structure, "range", None) is not None
            and not structure.filtered
            and np.max(structure.range) < math.inf
        ]
        largest = max(finite, key=lambda s: np.ravel(s._factor)[0], default=None)
        if largest is None or np.ptp(largest.range) == 0:
            return None
        return largest._metric()

    @property
    def _reach(self) -> float:
        """The radius, in the metric."""
        return 1.0 if isinstance(self.radius, tuple) else self.radius or math.inf
