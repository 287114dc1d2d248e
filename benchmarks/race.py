"""The default call, fit and seamless map together, against each peer's own fit and map.

python benchmarks/race.py [SURVEY ...] [--peers NAME ...]

The tools fit different models, so their maps differ. Each is scored against the true field instead.
"""

import argparse
import shutil
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import peers
import xarray as xr
from interleaving import median_and_range, print_header, print_row, seconds
from workloads import SPHERICAL, columns, scattered, square, table

import xkrige as xk

ROUNDS = 3
# A peer's time is in proportion to its cells, so it maps some of them and its time is scaled.
PEER_CELLS = 50_000


def along_lines():
    x, y = np.meshgrid(np.arange(12.5, 1000, 25), np.arange(1, 1000, 2))
    return table(np.random.default_rng(0).normal(np.c_[x.ravel(), y.ravel()], 0.05))


SURVEYS = {
    "small": lambda: (scattered(500), square(100)),
    "fine": lambda: (scattered(10_000), square(1000)),
    "even": lambda: (scattered(250_000), square(500)),
    "lines": lambda: (along_lines(), square(500)),
}


def timed_in_python(peer, places, values, cells):
    """The times of the fit, of a map of a few cells and of the whole map; and that map."""
    start = time.perf_counter()
    predict = peer(places, values)
    fitting = time.perf_counter() - start
    setting_up = seconds(lambda: predict(cells[:10]))
    start = time.perf_counter()
    answer = predict(cells)
    return (fitting, setting_up, time.perf_counter() - start), np.array(answer)


class Peer(NamedTuple):
    run: Callable
    # Some build a matrix of all the samples.
    max_samples: float = np.inf
    # PyKrige's matrix takes longer than the cells of a band, which could then not be timed apart.
    is_scaled: bool = True


PEERS = {
    "boitata": Peer(partial(timed_in_python, peers.with_boitata)),
    "krigekit": Peer(partial(timed_in_python, peers.with_krigekit)),
    "gstat": Peer(peers.timed_gstat),
    "PyKrige": Peer(
        partial(timed_in_python, peers.with_pykrige), max_samples=10_000, is_scaled=False
    ),
    "GSTools": Peer(partial(timed_in_python, peers.with_gstools), max_samples=1000),
}


def true_field(target: xr.Dataset):
    return xk.random_field(target, SPHERICAL, seed=1).squeeze(drop=True).compute()


def scores(estimate, variance, truth):
    errors = estimate - truth
    coverage = (errors**2 <= 1.96**2 * variance).mean()
    return f"{np.sqrt((errors**2).mean()):.3f}", f"{coverage:.1%}"


def band_of(count):
    """Whole rows through the middle of a square grid, in which neighbours share their samples."""
    first = max(count - PEER_CELLS, 0) // 2
    return slice(first, first + PEER_CELLS)


def peer_run(peer: Peer, samples, target, band):
    """The time of its fit and of the whole map, and its answers in the band."""
    cells = columns(target)
    mapped = cells[band] if peer.is_scaled else cells
    (fitting, setting_up, mapping), answers = peer.run(columns(samples), samples.v.values, mapped)
    spent = fitting + setting_up + (mapping - setting_up) * len(cells) / len(mapped)
    return spent, answers if peer.is_scaled else answers[:, band]


def race(survey, names):
    samples, target = SURVEYS[survey]()
    samples["v"] = true_field(samples)
    count = target.sizes["x"] * target.sizes["y"]
    band = band_of(count)
    cells, truth = columns(target)[band], true_field(target).values.ravel()[band]
    places, values = columns(samples), samples.v.values
    names = [name for name in names if len(values) <= PEERS[name].max_samples]

    def ours():
        return samples.krige("v", target).compute()

    out = ours()
    times = {name: [] for name in ("xkrige", *names)}
    answers = {"xkrige": [out[name].values.ravel()[band] for name in ("estimate", "variance")]}
    for name in names:
        PEERS[name].run(places[::20][:500], values[::20][:500], cells[:100])
    for _ in range(ROUNDS):
        times["xkrige"].append(seconds(ours))
        for name in names:
            spent, answers[name] = peer_run(PEERS[name], samples, target, band)
            times[name].append(spent)
    for name, spent in times.items():
        ratio = "" if name == "xkrige" else median_and_range(np.divide(spent, times["xkrige"]))
        print_row(
            f"`{survey}`", name, f"{np.median(spent):.2f}", ratio, *scores(*answers[name], truth)
        )


def main():
    installed = [name for name in PEERS if name != "gstat" or shutil.which("Rscript")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("surveys", nargs="*", default=list(SURVEYS))
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=installed)
    options = parser.parse_args()
    print_header("Survey", "Tool", "Time (s)", "Over xkrige's (range)", "RMSE", "Coverage")
    for survey in options.surveys:
        race(survey, options.peers)


if __name__ == "__main__":
    main()
