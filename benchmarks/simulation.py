"""Conditional simulation beside boitata's sequential one, and its memory on the way to Zarr.

python benchmarks/simulation.py [speed] [targets] [memory]
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from workloads import columns, scattered, square

import xkrige as xk

MODEL = xk.Exponential(sill=1, range=300)
METHOD = xk.Simple(MODEL, mean=0)
SIDE = 1000
RUNS = 3


def samples():
    places = scattered(10_000)
    return places.assign(v=xk.random_field(places, MODEL, seed=1)[0].variable.compute())


def own_fields(ds, count, side=SIDE):
    sims = ds.krige.simulate("v", square(side), METHOD, realizations=count, dtype="float32")
    return sims.simulation.values


def peer_fields(ds, count, side=SIDE):
    import boitata

    variogram = boitata.Variogram([boitata.Structure("exponential", 1, 300)])
    simulator = boitata.SGS(variogram, boitata.Search(300, max_samples=24))
    blocks = boitata.BlockModel((0, 0), (1000 / side,) * 2, (side, side))
    fitted = simulator.fit(columns(ds), ds.v.values)
    summary = fitted.simulate(blocks, n=count, keep=True, quantiles=[])
    return np.asarray(summary.realizations).reshape(count, side, side)


def timed(function, *arguments):
    """The time, and the first field's semivariance between neighbours over the model's."""
    start = time.perf_counter()
    fields = function(*arguments)
    seconds = time.perf_counter() - start
    return seconds, float(np.mean(np.diff(fields[0]) ** 2) / 2 / MODEL(1000 / SIDE))


def speed():
    ds = samples()
    own_fields(ds, 2, side=100)
    peer_fields(ds, 2, side=100)
    print("| Realizations | xkrige (s) | boitata (s) | Ratio (range) | Semivariances |")
    print("|---" * 5 + "|")
    for count in (10, 100):
        runs = [(timed(own_fields, ds, count), timed(peer_fields, ds, count)) for _ in range(RUNS)]
        (own, own_share), (peer, peer_share) = np.median(runs, axis=0)
        ratios = [theirs[0] / ours[0] for ours, theirs in runs]
        print(
            f"| {count} | {own:.2f} | {peer:.1f} | {np.median(ratios):.1f}× ({min(ratios):.1f} to "
            f"{max(ratios):.1f}) | {own_share:.3f}, {peer_share:.3f} |",
            flush=True,
        )


def targets():
    """What other models and targets cost, for ten realizations of 500² cells."""
    flat = samples(), square(500)
    on_sphere = [
        each.assign_coords(x=each.x / 100, y=each.y / 100).rename(x="lon", y="lat").drop_attrs()
        for each in flat
    ]
    cases = {
        "a grid": (*flat, MODEL),
        "with a nugget": (*flat, xk.Nugget(0.1) + MODEL),
        "Matérn 1.5": (*flat, xk.Matern(sill=1, range=300, smoothness=1.5)),
        "points": (flat[0], scattered(250_000, seed=5), MODEL),
        "the sphere": (*on_sphere, MODEL.replace(range=3e5)),
        "an ellipse on the sphere": (*on_sphere, MODEL.replace(range=(3e5, 15e4), azimuth=30)),
    }
    for name, (ds, target, model) in cases.items():
        method = xk.Simple(model, mean=0, search=xk.Seamless(64))
        ds.krige.simulate("v", ds.isel(i=[0]), method).compute()
        start = time.perf_counter()
        ds.krige.simulate("v", target, method, realizations=10).compute()
        print(f"{name}: {time.perf_counter() - start:.2f} s", flush=True)


def memory():
    """Run it alone: the peak is that of the whole process."""
    ds = samples()
    sims = ds.krige.simulate("v", square(SIDE), METHOD, realizations=1000, dtype="float32")
    with tempfile.TemporaryDirectory() as folder:
        steps = {
            "to Zarr": lambda: sims.krige.to_zarr(Path(folder) / "sims.zarr", progress=False),
            "to their 90% quantile": sims.simulation.quantile(0.9, "realization").compute,
        }
        for name, step in steps.items():
            start = time.perf_counter()
            step()
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
            seconds = time.perf_counter() - start
            print(f"10⁹ values {name}: {seconds:.0f} s, peak so far {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    parts = {"speed": speed, "targets": targets, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    for part in parser.parse_args().parts or ["speed"]:
        parts[part]()
