"""How large the patches of an `xkrige.Seamless` are, and how they share out their samples.

The constants were chosen on the layouts of `benchmarks/seamless.py`. A filled-in method must keep
its numbers, so none of them may change.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from xkrige.models.model import Model
from xkrige.models.model_checks import has_group_error
from xkrige.models.space import Space
from xkrige.system.lattice import Lattice
from xkrige.system.outline import Outline
from xkrige.system.patch_metric import patch_metric

# Samples rank by distance / length^this. Below 1, each scale adds fewer than the one before.
LENGTH_POWER = 2 / 3
# Distances are measured from a cube about the patch's vertex, of this half-width in boxes.
CORE = 0.75
# Up to this size, patches are made to be quick: they overlap little, and most of their samples are
# inside them. Larger ones are for gaps, where patches differ more and a wider overlap hides that.
_MAX_NARROW_SIZE = 128
_NARROW_RAMP = 0.45
_WIDE_RAMP = 0.8
# The smallest are for even samples whose nearest screen the rest, so that patches nearly agree.
_MAX_NARROWEST_SIZE = 64
_NARROWEST_RAMP = 0.3
# The samples inside a patch may take this fraction of the main quota, ...
_NARROW_MAX_INSIDE = 0.9
_WIDE_MAX_INSIDE = 0.75
# ... and even samples take this fraction of that, so that chance seldom makes a vertex crowded.
_USUAL_FILL = 0.74
_STRATA_PLACES_PER_COVARIATE = 16
_REACH = 128.0
_FEW_SAMPLES = 20_000
_MANY_SAMPLES = 1_000_000
# Where time is an axis too, patches differ more, and a tile's samples grow with one more power.
_WHOLE_RAMP = 1.0
_MAX_INSIDE_IN_TIME = 0.9
_REACHES_IN_TIME = {1: 128.0, 2: 48.0, 3: 24.0}
# In the two slender pools, time is stretched or shrunk by 2 to this power. A length then stands
# for more samples, so their reach is this fraction of the usual one.
_SLENDERNESS_BITS = 4
_SLENDERNESS_BITS_FOR_MANY = {1: 4, 2: 3, 3: 2}
SLENDER_REACH = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class PatchRules:
    """What a method and a job decide of the patches."""

    space: Space
    size: int  # the most samples of each variable in a patch
    variable_count: int
    speed: float | None = None  # where time is an axis
    model: Model | None
    covariate_count: int  # in the drift
    indicator_counts: tuple[int, ...] = ()  # as for `Drift`

    @property
    def ramp(self) -> float:
        """The fraction of a box across which one patch gives way to the next."""
        if self.space.has_time:
            return _NARROW_RAMP if self.size <= _MAX_NARROW_SIZE else _WHOLE_RAMP
        if self.size <= _MAX_NARROWEST_SIZE:
            return _NARROWEST_RAMP
        return _NARROW_RAMP if self.size <= _MAX_NARROW_SIZE else _WIDE_RAMP

    @property
    def last_ramp(self) -> float:
        """The same along the lattice's last axis. No map shows a ramp in time, so it is narrow."""
        return _NARROWEST_RAMP if self.space.has_time else self.ramp

    def reach(self, outline: Outline) -> float:
        """From how many of its lengths away a cell can use a sample that is outside its patch.

        That bounds the samples that a tile needs, which grow as this to the power of the axes.
        """
        if outline.count <= _FEW_SAMPLES:
            return math.inf
        reach = _REACH if self.space.dimensions < 3 else _REACH / 2
        if self.space.has_time:
            reach = _REACHES_IN_TIME[self.space.dimensions]
        return reach if outline.count <= _MANY_SAMPLES else reach / 2

    def slenderness_bits(self, outline: Outline) -> int:
        """Longer boxes give longer reaches, which for very many samples would swell each tile."""
        if outline.count <= _MANY_SAMPLES:
            return _SLENDERNESS_BITS
        return _SLENDERNESS_BITS_FOR_MANY[self.space.dimensions]

    @property
    def strata_quota(self) -> int:
        """The places that are kept for samples with rare covariates."""
        return min(self.size // 4, _STRATA_PLACES_PER_COVARIATE * self.covariate_count)

    @property
    def classes_quota(self) -> int:
        """The part of `strata_quota` that is for classes."""
        return self.strata_quota * sum(self.indicator_counts) // max(self.covariate_count, 1)

    @property
    def crossings_quota(self) -> int:
        """The places that are kept for the pairs at which groups cross."""
        if self.space.has_time or self.model is None or not has_group_error(self.model):
            return 0
        return self.size // 2

    @property
    def slender_quota(self) -> int:
        """The places for other places at the patch's time. Its place at other times has as many."""
        return (self.size - self.strata_quota) // 3 if self.space.has_time else 0

    @property
    def main_quota(self) -> int:
        """The places for the samples inside a patch, and for the thinned ones around it."""
        return self.size - self.strata_quota - self.crossings_quota - 2 * self.slender_quota

    @property
    def paired_quota(self) -> int:
        """The part of a much denser variable's main quota for its samples at the primary's."""
        return self.main_quota // 3

    def max_inside(self, outline: Outline) -> int:
        """The most samples, of all the variables together, inside a patch."""
        if any(is_much_denser(outline, variable) for variable in range(len(outline.counts))):
            return self.main_quota - self.paired_quota
        fraction = _NARROW_MAX_INSIDE if self.size <= _MAX_NARROW_SIZE else _WIDE_MAX_INSIDE
        if self.space.has_time:
            fraction = _MAX_INSIDE_IN_TIME
        return int(min(fraction * self.variable_count, 1.0) * self.main_quota)

    def takes_all(self, outline: Outline) -> bool:
        """Whether one system can hold all the samples."""
        return outline.count <= self.size

    def lattice(self, outline: Outline) -> Lattice:
        """The lattice on which the patches of these samples lie."""
        of_densest = outline.count / max(sum(outline.counts), 1)
        usual_inside = _USUAL_FILL * self.max_inside(outline) * of_densest
        per_box = usual_inside / 2 ** (self.space.dimensions + self.space.has_time)
        metric = patch_metric(self.model, self.space, outline)
        return Lattice.around(outline, self.space, metric, per_box, self.speed)


def is_much_denser(outline: Outline, variable: int) -> bool:
    """Whether a variable has over twice as many samples as the primary."""
    return outline.counts[variable] > 2 * outline.counts[0]
