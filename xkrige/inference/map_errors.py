"""The errors with which samples in space and time are kriged as the cells of a map would be.

Each is kriged without its own place, at any time. Where the samples crowd along tracks or in
clusters, it is also kriged without those that are nearer than a map's cells usually are. A gap
in a station's own record is another matter, so the errors can also be had with that record.
"""

from dataclasses import dataclass

import numpy as np

from xkrige.inference.box_thinning import FINEST_LEVEL, Thinning, box_side
from xkrige.inference.conditioning_sets import NeighbourRequest, neighbours_at_all_scales
from xkrige.inference.survey_layout import SurveyLayout
from xkrige.inference.timing import further_speed
from xkrige.inference.vecchia import withholding_places
from xkrige.models.checks import required
from xkrige.models.model import Model
from xkrige.models.quantities import Observation
from xkrige.models.space import Space
from xkrige.system.drift import Drift
from xkrige.system.factor_in_time import ScoresInTime
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.points import Samples
from xkrige.system.solver import Solver
from xkrige.system.standardised_errors import is_telling, scores_of
from xkrige.system.weights import Keep, SampleValues

_SEED = 20260103
_NEIGHBOURS = 16
_NEIGHBOURS_PER_DRIFT_TERM = 4
_BATCH = 4096
# Samples leave gaps if boxes of the size of a cell's usual distance to them hold this many each.
_CROWDED = 2.5


@dataclass(frozen=True, kw_only=True, eq=False)
class MapLikeCells:
    """Some samples, each with neighbours like those of a map's cell."""

    space: Space
    samples: Samples
    withheld: Samples
    neighbourhoods: Neighbourhoods
    time_spacing: float  # what lies as far in time as a cell does from the samples in space

    @classmethod
    def among(
        cls,
        samples: Samples,
        model: Model,
        drift: Drift,
        space: Space,
        limit: int,
        *,
        has_history: bool = False,
    ) -> "MapLikeCells":
        """At most `limit` of two or more samples, which have a value in every slice."""
        layout = _layout_for(samples, model, space)
        thinning = layout.thinnings[0][0]
        level = _map_level(thinning, space)
        is_crowded = not has_history and len(thinning) >= _CROWDED * thinning.level_sizes[level]
        generator = np.random.default_rng(_SEED)
        candidate_count = thinning.level_sizes[level] if is_crowded else len(thinning)
        positions = np.sort(generator.permutation(candidate_count)[:limit])
        extra_terms = max(drift.term_count(space.dimensions) - 1, 0)
        members = []
        for batch in np.split(positions, range(_BATCH, len(positions), _BATCH)):
            request = NeighbourRequest(
                coordinates=thinning.coordinates[batch],
                level=level if is_crowded else FINEST_LEVEL,
                below_ranks=np.full(len(batch), np.inf),
                gaps=np.full(len(batch), box_side(level) if is_crowded else 0.0),
            )
            request = withholding_places(request, layout, 0.0 if has_history else 1.0, generator)
            count = _NEIGHBOURS + _NEIGHBOURS_PER_DRIFT_TERM * extra_terms
            members.append(neighbours_at_all_scales(thinning, request, count))
        stacked = np.vstack(members)
        of_cell = np.where(stacked[:, 0] >= 0, np.arange(len(stacked)), -1)
        timing = required(layout.timing)
        spacing = timing.step if timing.places_repeat else 0.0
        return cls(
            space=space,
            samples=thinning.samples,
            withheld=thinning.samples.take(positions),
            neighbourhoods=Neighbourhoods.from_members([stacked], of_cell),
            time_spacing=spacing or float(box_side(level)) * layout.extent / timing.speed,
        )

    def errors(self, model: Model, drift: Drift) -> tuple[np.ndarray, np.ndarray]:
        """Those of shape (slices, withheld), NaN without an estimate; and their variances."""
        solver = Solver(self.samples, model, drift, Job(self.space, Observation()))
        cells = self.withheld.as_cells(self.space)
        weights = solver.solve(self.neighbourhoods, cells, keep=Keep.WEIGHTS | Keep.VARIANCE)
        estimates = weights.times(SampleValues(self.samples.values))
        return self.withheld.values.T - estimates, weights.variance


def map_scores(
    samples: Samples,
    model: Model,
    drift: Drift,
    space: Space,
    limit: int,
    *,
    has_history: bool = False,
) -> ScoresInTime | None:
    """For samples as `MapLikeCells.among` takes them. None if fewer than two could be kriged."""
    cells = MapLikeCells.among(samples, model, drift, space, limit, has_history=has_history)
    errors, variances = cells.errors(model, drift)
    is_usable = is_telling(variances)
    if is_usable.sum() < 2:
        return None
    withheld = cells.withheld.take(is_usable)
    measurement_variances = None if withheld.errors is None else withheld.errors[:, 0]
    return ScoresInTime(
        points=withheld.points,
        times=required(withheld.times),
        time_spacing=cells.time_spacing,
        scores=scores_of(errors[:, is_usable], variances[is_usable], measurement_variances),
    )


def _layout_for(samples: Samples, model: Model, space: Space) -> SurveyLayout:
    """With times at the model's speed, unless the samples form a lattice."""
    layout = SurveyLayout.of([[samples]], space)
    factor = further_speed(required(layout.timing), model, space.dimensions)
    return layout if factor == 1 else SurveyLayout.of([[samples]], space, further_speed=factor)


def _map_level(thinning: Thinning, space: Space) -> int:
    """The level whose boxes are as wide as a cell's usual distance from the samples."""
    shares = thinning.map_shares(space.dimensions)
    if not shares.any():
        return int(np.searchsorted(thinning.level_sizes, len(thinning) / 2))
    return int(np.searchsorted(shares.cumsum(), 0.5))
