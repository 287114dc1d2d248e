"""Large matrices of covariances come from a kernel, which must agree with the models' formulas."""

import numpy as np
import pytest
from space_time_support import families

import xkrige as xk
from xkrige.models.space import Space
from xkrige.system import sample_covariances
from xkrige.system.points import Samples
from xkrige.system.sample_covariances import SampleCovariances

HEIGHT = xk.Covariate("height", centre=0.3, scale=2)
IN_TIME = xk.Exponential(sill=0.5, range=np.inf, time_range=3)
PLANE = Space(2)
CASES = {name: (model, PLANE, True) for name, (model, _) in families(30, 4).items()} | {
    "moving": (xk.Gaussian(sill=1, range=30, time_range=9, velocity=(3, -1)), PLANE, True),
    "coefficients": (xk.Nugget(0.1) + IN_TIME * HEIGHT + HEIGHT, PLANE, True),
    "groups": (xk.Nugget(0.1) + xk.GroupError(0.4), PLANE, False),
    "no sill": (xk.Power(slope=0.1, exponent=1.3), PLANE, False),
    "volume": (xk.Matern(sill=2, range=(40, 20, 9), smoothness=1.2, dip=20), Space(3), False),
    "sphere": (
        xk.Nugget(0.1) + xk.Cubic(sill=1, range=(4e6, 2e6), azimuth=30) + IN_TIME,
        Space(2, is_sphere=True),
        True,
    ),
    "heights": (xk.Spherical(sill=1, range=(4e6, 2e6, 30)), Space(3, is_sphere=True), False),
}


@pytest.mark.parametrize("case", CASES)
def test_the_kernel_gives_the_matrix_of_the_formulas(case, monkeypatch):
    model, space, has_time = CASES[case]
    generator = np.random.default_rng(0)
    stations = generator.uniform(0, 60, (space.dimensions, 15))
    samples = Samples(
        points=space.embed(list(np.tile(stations, 5))),
        values=np.zeros((75, 1)),
        times=np.repeat(np.arange(5.0), 15) if has_time else None,
        covariates=generator.normal(size=(75, 1, 1)),
    )
    bounds = np.array([samples.points.min(axis=0), samples.points.max(axis=0)])
    covariances = SampleCovariances.around(bounds, list(model), space, ["height"])
    others = samples.take(slice(20, 41))
    expected = covariances.between(samples, others)
    monkeypatch.setattr(sample_covariances, "_MIN_SIDE_IN_KERNEL", 8)
    monkeypatch.setattr(SampleCovariances, "_lags", None)
    np.testing.assert_allclose(covariances.between(samples, others), expected, 1e-12, 1e-13)
