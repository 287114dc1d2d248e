"""Writes answers.json: PyKrige 1.7 and GSTools 1.7 on Meuse. It needs the benchmark extra."""

import json
from pathlib import Path

import gstools
import numpy as np
import pandas as pd
from pykrige.ok import OrdinaryKriging

if __name__ == "__main__":
    here, answers = Path(__file__).parent, {}
    samples = pd.read_csv(here.parent / "reference" / "meuse.csv")
    cells = pd.read_csv(here.parent / "reference" / "meuse_targets.csv")[:8]
    x, y, values = samples.x * 1.0, samples.y * 1.0, samples.log_zinc
    for name in ("spherical", "exponential", "gaussian", "power"):
        own = {"scale": 0.002, "exponent": 0.8} if name == "power" else {"psill": 0.6, "range": 700}
        peer = OrdinaryKriging(
            x, y, values, name, own | {"nugget": 0.1}, anisotropy_angle=25, anisotropy_scaling=2
        )
        answers[f"pykrige {name}"] = np.array(peer.execute("points", cells.x, cells.y)).tolist()
    for name in ("Spherical", "Exponential", "Gaussian", "Matern", "Cubic"):
        shape = {"nu": 1.5} if name == "Matern" else {}
        model = getattr(gstools, name)(2, 0.6, 700, 0.1, anis=0.5, angles=np.radians(25), **shape)
        peer = gstools.krige.Ordinary(model, (x, y), values, exact=True)
        answers[f"gstools {name}"] = np.array(peer((cells.x, cells.y))).tolist()
    (here / "answers.json").write_text(json.dumps(answers) + "\n")
