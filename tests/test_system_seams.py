"""The ways into the one system: any weighted points as a quantity, any samples as neighbours."""

from dataclasses import dataclass

import numpy as np
import pytest
from support import MODEL, covariance, dense, polynomial, solve

import xkrige as xk
from xkrige.models.quantities import Average
from xkrige.models.space import Space
from xkrige.models.support import Support
from xkrige.system.drift import Drift
from xkrige.system.finders import neighbourhood_finder
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.neighbourhoods import NeighbourhoodFinder, Neighbourhoods
from xkrige.system.points import Cells, Samples

PLANE = Space(2)
GENERATOR = np.random.default_rng(0)
KNOWN = GENERATOR.uniform(0, 100, (30, 2))
VALUES = GENERATOR.normal(size=30)
CENTRES = GENERATOR.uniform(20, 80, (3, 2))
SAMPLES = Samples(points=PLANE.embed(KNOWN.T), values=VALUES[:, None])
CELLS = Cells(points=PLANE.embed(CENTRES.T))

# Each cell has its own number of points. The shorter lists are padded with weights of 0.
OFFSETS = GENERATOR.uniform(-10, 10, (3, 5, 3)) * [1, 1, 0]
WEIGHTS = np.array([[1, 0, 0, 0, 0], [0.7, 0.3, 0, 0, 0], [0.1, 0.2, 0.3, 0.15, 0.25]])


@dataclass(frozen=True)
class Ragged(Average):
    def support(self, cell_edges, dimensions):
        return Support(OFFSETS, WEIGHTS, shape_of=np.arange(3))


class EveryThirdSample(NeighbourhoodFinder):
    """The first cell takes samples 0, 3, 6 and so on; the second 1, 4, 7; the third 2, 5, 8."""

    def batches(self, cells):
        members = np.arange(len(self.samples)).reshape(-1, 3).T
        yield cells, Neighbourhoods.from_members([members], np.arange(len(cells)))


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_an_average_over_any_weighted_points_equals_a_dense_solve(degree):
    job = Job(PLANE, Ragged())
    finder = neighbourhood_finder([SAMPLES], xk.Search(max_points=None), MODEL, job)
    fields = Kriging(finder, [System(MODEL, Drift(degree))], job)(CELLS)
    smooth = [structure for structure in MODEL if not isinstance(structure, xk.Nugget)]
    for cell, shares in enumerate(WEIGHTS):
        parts = CENTRES[cell] + OFFSETS[cell, :, :2]
        weights, variance = solve(
            covariance(MODEL, KNOWN, KNOWN),
            covariance(smooth, KNOWN, parts) @ shares,
            shares @ covariance(smooth, parts, parts) @ shares,
            polynomial(KNOWN, degree),
            shares @ polynomial(parts, degree),
        )
        assert fields["estimate"][0, cell] == pytest.approx(weights @ VALUES, rel=1e-9)
        assert fields["variance"][0, cell] == pytest.approx(variance, rel=1e-9)


def test_any_choice_of_neighbours_equals_a_dense_solve():
    kriging = Kriging(EveryThirdSample([SAMPLES]), [System(MODEL, Drift(1))], Job(PLANE))
    fields = kriging(CELLS)
    for cell, centre in enumerate(CENTRES):
        expected = dense(MODEL, KNOWN[cell::3], VALUES[cell::3], centre, degree=1)
        actual = (fields["estimate"][0, cell], fields["variance"][0, cell])
        assert actual == pytest.approx(expected, rel=1e-9)
