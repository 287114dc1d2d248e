"""Each mistake gets an error that names it, before any tile is computed."""

import numpy as np
import pytest
import xarray as xr
from support import MODEL, points, scattered

import xkrige as xk

GRID = xk.grid((0, 100), (0, 100), spacing=25)
ds, volume = scattered(), scattered(dimensions=3)
degrees = ds.rename(x="lon", y="lat").assign_coords(lat=lambda d: d.lat / 2)


def call(method=MODEL, samples=ds, target=GRID, **options):
    return samples.krige("v", target, method, **options)


CASES = [
    (lambda: ds.krige("zinc"), "'zinc'.*'v', 'c'"),
    (lambda: call(samples=ds.rename(x="a", y="b")), "coords="),
    (lambda: call(samples=ds.rename(y="northin")), "coords="),
    (lambda: call(samples=volume), "coords="),
    (lambda: call(target=xk.grid((0, 1), (0, 1), (0, 1), shape=2)), "coords="),
    (lambda: call(samples=ds * np.nan), "no usable samples"),
    (lambda: call(samples=ds.isel(i=[])), "no usable samples"),
    (lambda: call(samples=ds.assign(v=ds.v.where(ds.v > 0, -np.inf))), "infinite"),
    (lambda: call(samples=ds.assign(v=("i", ["<0.5"] * 60))), "<0.5"),
    (lambda: call(target=MODEL), "method comes third"),
    (lambda: call("spherical"), "method must be"),
    (lambda: call(xk.Ordinary), "method must be"),
    (lambda: call(xk.Universal(MODEL, 0, "c")), "'c'.*target"),
    (lambda: call(xk.Universal(MODEL, 0, "dem")), "'dem'.*samples"),
    (lambda: call(xk.Nugget(0) + xk.Spherical(sill=0, range=1)), "no variance"),
    (lambda: call(xk.Spherical(sill=1, range=(3, 2, 1))), "2-D"),
    (lambda: call(xk.Spherical(sill=1, range=(3, 2), dip=10)), "angle"),
    (lambda: call(xk.Nugget(np.eye(2))), "Cokriging"),
    (lambda: call(MODEL + xk.GroupError(1)), "groups="),
    (lambda: call(xk.Ordinary(MODEL, xk.Search(max_per_group=2))), "groups="),
    (lambda: call(xk.Ordinary(MODEL, xk.Search(sectors=4, min_sectors=5))), "min_sectors"),
    (lambda: call(xk.Universal(MODEL, 2, search=xk.Search(4))), "6 terms"),
    (lambda: call(xk.Ordinary(MODEL, xk.Search(None)), scattered(20_000)), "max_points"),
    (lambda: call(xk.Ordinary(MODEL, xk.Search(None, radius=60)), scattered(9000)), "max_points"),
    (lambda: call(xk.Power(slope=1, exponent=1), quantity=xk.Mean()), "sill"),
    (lambda: call(xk.Generalized(cubic=1)), "Intrinsic"),
    (lambda: call(xk.Intrinsic(xk.Generalized(linear=1, cubic=-3.4, quintic=1))), "admissible"),
    (
        lambda: call(xk.Intrinsic(xk.Generalized(linear=1, cubic=-3.2, quintic=1)), volume, volume),
        "3-D",
    ),
    (lambda: call(xk.Indicator(MODEL, [0]), quantity=xk.Gradient()), "Gradient"),
    (lambda: call(xk.Lognormal(MODEL)), r"\d+ are 0 or negative.*Multigaussian"),
    (lambda: call(xk.Multigaussian(MODEL, tails=(0, 1))), "enclose"),
    (lambda: call(xk.Indicator(MODEL, categories=[1, 2])), "lacks"),
    (lambda: call(xk.Nearest(), error_variance=1), "measurement error"),
    (lambda: call(xk.Triangulation(), degrees, degrees), "[Pp]roject"),
    (lambda: call(xk.Triangulation(), points([(0, 0), (1, 1), (2, 2)], v=[1, 2, 3])), "one line"),
    (
        lambda: call(xk.Harmonic(), target=xk.grid((0, 100), (0, 100), shape=6000)),
        "RegularizedSpline",
    ),
    (lambda: call(samples=degrees.assign_coords(lat=degrees.lat * 2), target=degrees), "swapped"),
    (lambda: call(target=degrees), "no CRS"),
    (lambda: call(target=ds, quantity=xk.Block()), "size="),
    (lambda: call(quantity="block"), "quantity"),
    (lambda: call(diagnostics=["slop"]), "'slope'"),
    (lambda: call(diagnostics=["n_groups"]), "groups="),
    (lambda: call(mask=np.ones((2, 2), bool)), "shape"),
    (lambda: call(mask=(GRID.x > 3).assign_coords(x=GRID.x + 1)), "does not match"),
    (lambda: call(chunks={"time": 3}), "time"),
    (lambda: call(chunks=0), "chunks"),
    (lambda: call(dtype="int32"), "dtype"),
    (lambda: call(duplicates="last"), "duplicates"),
    (lambda: call(error_variance="v"), "at least 0"),
    (lambda: call(overwrite=True), "store="),
    (lambda: call(fit_each=True), "stack"),
    (lambda: call({1: MODEL}), "domains="),
    (
        lambda: call(
            samples=ds.assign(k=xr.where(ds.x > 9, "a", "b")),
            target=GRID.assign(k=GRID.x),
            domains="k",
        ),
        "same labels",
    ),
    (lambda: xk.Spherical(sill=-1, range=1), "sill.*at least 0"),
    (lambda: xk.Spherical(sill=1, range=0), "range.*above 0"),
    (lambda: xk.Spherical(sill=np.nan), "sill"),
    (lambda: xk.Nugget([[1, 2], [2, 1]]), "semi-definite"),
    (lambda: xk.Power(slope=1, exponent=2), "below 2"),
    (lambda: xk.Power(filtered=True), "no sill"),
    (lambda: xk.Simple(xk.Power(), 0), "sill"),
    (lambda: xk.Search(4, 5), "min_points"),
    (lambda: xk.Search(min_per_group=2), "radius"),
    (lambda: xk.Universal(drift=3), "0 to 2"),
    (lambda: xk.Cokriging(), "secondary"),
    (lambda: xk.Triangulation([[(0, 0), (1, 1)]]), "x, y, value"),
    (lambda: xk.grid((5, 0), spacing=1), "lower one first"),
    (lambda: xk.grid((0, 5)), "spacing"),
    (lambda: xk.from_json('{"format_version": 2, "type": "Ordinary"}'), "Upgrade"),
    (lambda: xk.from_json('{"format_version": 1, "type": "grid"}'), "does not have"),
    (lambda: ds.krige.variogram("v", pairs="within"), "groups="),
    (lambda: ds.krige.variogram("v", bandwidth=3), "azimuth"),
    (lambda: ds.krige.cross_validate("v", MODEL, folds=1), "folds"),
    (lambda: degrees.krige.grid(spacing=500), "degrees"),
    (lambda: degrees.krige.grid(pad=5000), "degrees"),
    (lambda: xk.grid((0, 9), (0, 9), spacing=500, crs=4326), "degrees"),
    (lambda: ds.v.krige("v", GRID), "leave out the name"),
    (lambda: call(target=GRID.isel(x=0, y=0)).krige.plot(), "single cell"),
    (lambda: ds.krige.method, "not a result"),
]


@pytest.mark.parametrize(("mistake", "words"), CASES, ids=[words for _, words in CASES])
def test_the_error_names_the_cause(mistake, words):
    with pytest.raises(xk.InputError, match=words):
        mistake()


def test_a_target_nowhere_near_the_samples_is_pointed_out():
    with pytest.warns(xk.KrigingWarning, match="nowhere near"):
        call(samples=ds.assign_coords(x=ds.x + 5e5))
