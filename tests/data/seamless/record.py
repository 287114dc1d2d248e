"""Write answers.json: filled-in methods with a Seamless, and some numbers that they give.

Run it only before a Seamless is first released. After that, users' stores hold such methods, and
must resume with the same numbers.
"""

import json
from pathlib import Path

import xarray as xr

import xkrige as xk

HERE = Path(__file__).parent
PLACES = {"x": [3.0, 27.5, 50.0, 81.25, 110.0], "y": [96.0, 12.5, 50.0, 63.75, -5.0]}
METHODS = (
    xk.Ordinary(xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=40), xk.Seamless(32)),
    xk.Universal(
        xk.Nugget(0.05) + xk.Matern(sill=1, range=(70, 35), azimuth=30, smoothness=1.5),
        search=xk.Seamless(64),
    ),
)

samples = xk.read_samples(HERE.parent / "without_request" / "samples.csv")
target = xr.Dataset(coords={axis: ("i", values) for axis, values in PLACES.items()})
cases = []
for method in METHODS:
    result = samples.krige("v", target, method)
    numbers = {name: result[name].values.tolist() for name in ("estimate", "variance")}
    cases.append({"method": json.loads(result.krige.method.to_json()), **PLACES, **numbers})
(HERE / "answers.json").write_text(json.dumps(cases, indent=1) + "\n")
