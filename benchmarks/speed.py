"""The whole call beside the fastest peer, boitata, once their answers agree.

python benchmarks/speed.py [WORKLOAD ...] [--alone] [--chart PATH]
"""

import argparse
import time

import boitata
import numpy as np
from workloads import WORKLOADS, Workload, columns, scattered

import xkrige as xk
from xkrige.models.matern_function import matern_scale

PEER_DAYS = 4


def timed(function, repeats):
    """The median time after one warm-up, and the answer."""
    answer, times = function(), []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), answer


def peer_model(model):
    names = {"Spherical": "spherical", "Exponential": "exponential"}
    first, structures = model[1], []
    for own in model[1:]:
        major = np.max(own.range)
        if isinstance(own, xk.Matern):
            # The peer's Matérn has 3√(2ν) h / range in its argument.
            major *= 3 * np.sqrt(2 * own.smoothness) / matern_scale(own.smoothness)
            structures.append(boitata.Structure("matern", own.sill, major, order=own.smoothness))
        else:
            structures.append((names[type(own).__name__], own.sill, major))
    shape = {}
    if isinstance(first.range, tuple):
        shape = {"rotation": (first.azimuth, 0, 0), "ratios": (first.range[1] / first.range[0], 1)}
    return boitata.Variogram(structures, nugget=model[0].sill, **shape), shape


def peer_call(work: Workload):
    search, (model, shape) = work.method.search, peer_model(work.method.model)
    sectors = (
        {"sectors": search.sectors, "max_per_sector": search.max_per_sector}
        if search.sectors > 1
        else {}
    )
    own = boitata.Search(1e9, max_samples=search.max_points, **sectors, **shape)
    if work.quantity:
        return boitata.BlockKriging(model, own, (10, 10, 10), discretization=(3, 3, 3))
    degree = getattr(work.method, "drift", 0)
    return (
        boitata.UniversalKriging(model, own, degree=degree)
        if degree
        else boitata.OrdinaryKriging(model, own)
    )


def kriging(work: Workload, is_alone):
    ours, out = timed(
        lambda: work.samples.krige("v", work.target, work.method, quantity=work.quantity).compute(),
        5,
    )
    if is_alone:
        return ours, np.nan, np.nan
    days = np.atleast_2d(work.samples.v.values)
    known, cells = columns(work.samples), columns(work.target)
    peer_call(work).fit(known[:500], days[0, :500]).predict(cells[:500])
    start = time.perf_counter()
    answers = [
        peer_call(work).fit(known, day).predict(cells, return_variance=True)
        for day in days[:PEER_DAYS]
    ]
    theirs = (time.perf_counter() - start) * len(days) / len(answers)
    found = np.stack(
        [out[name].values.reshape(len(days), -1)[:PEER_DAYS] for name in ("estimate", "variance")],
        1,
    )
    return ours, theirs, np.abs(found - answers).max()


def variogram(is_alone):
    ds = scattered(30_000)
    ours, out = timed(lambda: ds.krige.variogram("v", lag=25, max_lag=375), 5)
    if is_alone:
        return ours, np.nan, np.nan
    theirs, peer = timed(
        lambda: boitata.experimental_variogram(columns(ds), ds.v.values, 25, 375), 1
    )
    return ours, theirs, np.abs(out.semivariance.values - peer.gammas[:15]).max()


def chart(ratios, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(7, 0.28 * len(ratios) + 0.9), layout="constrained")
    axes.bar_label(
        axes.barh(list(ratios), list(ratios.values()), left=0, log=True), fmt="%.0f×", padding=3
    )
    axes.set(xlabel="times as fast as boitata, whole call", xlim=(1, 2 * max(ratios.values())))
    axes.invert_yaxis()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*WORKLOADS, "variogram"])
    parser.add_argument("--alone", action="store_true", help="time xkrige only")
    parser.add_argument("--chart")
    options, ratios = parser.parse_args(), {}
    print(
        "| Workload | xkrige (s) | boitata (s) | Ratio | Largest difference |\n" + "|---" * 5 + "|"
    )
    for name in options.names:
        ours, theirs, gap = (
            variogram(options.alone)
            if name == "variogram"
            else kriging(WORKLOADS[name](), options.alone)
        )
        if gap < 1e-6:
            ratios[name] = theirs / ours
        ratio = f"{ratios[name]:.1f}×" if name in ratios else "none"
        print(f"| `{name}` | {ours:.3f} | {theirs:.2f} | {ratio} | {gap:.0e} |", flush=True)
    if options.chart:
        chart(ratios, options.chart)


if __name__ == "__main__":
    main()
