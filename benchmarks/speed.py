"""The whole call beside the fastest peer, boitata, once their answers agree.

python benchmarks/speed.py [WORKLOAD ...] [--alone] [--rounds N] [--chart PATH]
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import boitata
import numpy as np
from interleaving import in_turn, median_and_range, print_header, print_row
from workloads import WORKLOADS, Workload, columns, scattered

import xkrige as xk
from xkrige.models.matern_function import matern_scale

PEER_DAYS = 4
# Where its search is very slow, the peer gets every nth cell.
PEER_STEPS = {"clusters": 19, "sectors": 9}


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


class Race(NamedTuple):
    """Two ways to one answer. The peer may do only a share of the work, and its time is scaled."""

    ours: Callable
    theirs: Callable
    difference: Callable
    share: float = 1.0


def kriging(name):
    work = WORKLOADS[name]()
    days = np.atleast_2d(work.samples.v.values)
    known, cells = columns(work.samples), columns(work.target)
    rows = slice(None, None, PEER_STEPS.get(name, 1))
    share = len(days[:PEER_DAYS]) / len(days) * len(cells[rows]) / len(cells)
    cells = np.ascontiguousarray(cells[rows])

    def ours():
        return work.samples.krige("v", work.target, work.method, quantity=work.quantity).compute()

    def theirs():
        return [
            peer_call(work).fit(known, day).predict(cells, return_variance=True)
            for day in days[:PEER_DAYS]
        ]

    def difference(out, answers):
        maps = [out[name].values.reshape(len(days), -1) for name in ("estimate", "variance")]
        return np.abs(np.stack(maps, 1)[:PEER_DAYS, :, rows] - answers).max()

    return Race(ours, theirs, difference, share)


def variogram():
    ds = scattered(30_000)
    return Race(
        lambda: ds.krige.variogram("v", lag=25, max_lag=375),
        lambda: boitata.experimental_variogram(columns(ds), ds.v.values, 25, 375),
        lambda out, peer: np.abs(out.semivariance.values - peer.gammas[:15]).max(),
    )


def run(name, race: Race, rounds):
    """Print a row, and return the median ratio. The first run of each tool is its warm-up."""
    gap = race.difference(race.ours(), race.theirs())
    if not gap < 1e-6:
        raise SystemExit(f"The answers to {name} differ by {gap:.0e}, so they are not timed.")
    ours, theirs = in_turn(race.ours, race.theirs, rounds=rounds)
    theirs /= race.share
    times = f"{np.median(ours):.3f}", f"{np.median(theirs):.2f}"
    print_row(f"`{name}`", *times, median_and_range(theirs / ours), f"{gap:.0e}")
    return np.median(theirs / ours)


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
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--chart")
    options, ratios = parser.parse_args(), {}
    if not options.alone:
        print_header("Workload", "xkrige (s)", "boitata (s)", "Ratio (range)", "Largest difference")
    for name in options.names:
        race = variogram() if name == "variogram" else kriging(name)
        if options.alone:
            race.ours()
            print(f"{name}: {np.median(in_turn(race.ours, rounds=options.rounds)):.3f} s")
        else:
            ratios[name] = run(name, race, options.rounds)
    if options.chart:
        chart(ratios, options.chart)


if __name__ == "__main__":
    main()
