"""The manual's conversions give PyKrige's and GSTools's answers. gstat's are in test_reference."""

import json

import numpy as np
import pytest
from support import DATA, table

import xkrige as xk

ANSWERS = json.loads((DATA / "peers" / "answers.json").read_text())


def turned(kind, factor=1.0, **shape):
    return kind(sill=0.6, range=(700 * factor, 350 * factor), azimuth=90 - 25, **shape)


CONVERTED = {
    "pykrige spherical": turned(xk.Spherical),
    "pykrige exponential": turned(xk.Exponential),
    "pykrige gaussian": turned(xk.Gaussian, 4 * 3**0.5 / 7),
    "pykrige power": xk.Power(slope=0.002, exponent=0.8, range=(1, 0.5), azimuth=65),
    "gstools Spherical": turned(xk.Spherical),
    "gstools Exponential": turned(xk.Exponential, 3),
    "gstools Gaussian": turned(xk.Gaussian, (12 / np.pi) ** 0.5),
    "gstools Matern": turned(xk.Matern, 4.749031386 / 1.5**0.5, smoothness=1.5),
    "gstools Cubic": turned(xk.Cubic),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_a_converted_model_gives_the_same_answer(name):
    target = table("meuse_targets.csv").isel(index=slice(8))
    out = table("meuse.csv").krige("log_zinc", target, xk.Nugget(0.1) + CONVERTED[name])
    np.testing.assert_allclose([out.estimate, out["variance"]], ANSWERS[name], rtol=1e-7)
