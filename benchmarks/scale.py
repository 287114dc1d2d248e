"""Memory, and growth with cells, samples and workers.

python benchmarks/scale.py [output] [billion] [samples] [workers] [growth] [set_up]
    [lazy] [lazy_3e8] [lazy_checks] [sort_tasks] [records] [dense_month] [many_dates]
"""

import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import psutil
import xarray as xr
from dask.task_spec import TaskRef
from distributed import Client
from workloads import EXPONENTIAL, NEAREST, SPHERICAL, scattered, square

import xkrige as xk
from xkrige.tiling.exchange import Exchange, Probe, even_boundaries

METHOD = xk.Ordinary(SPHERICAL, NEAREST)


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def best(function):
    return min(seconds(function) for _ in range(3))


def warm_up():
    scattered(500).krige("v", square(40), METHOD).compute()


def _one_run(side, is_stored, dtype):
    warm_up()
    ds = scattered(1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        store = {"store": Path(folder) / "out.zarr", "progress": False} if is_stored else {}
        call = lambda: ds.krige("v", square(side), METHOD, dtype=dtype, **store)  # noqa: E731
        spent = seconds(call if is_stored else lambda: call().compute())
    return spent, _peak()


def output(runs=((3163, True, "f8"), (10_000, True, "f8"), (10_000, False, "f8"))):
    """From a million samples. Each run has a process of its own, so that its peak is its own."""
    for side, is_stored, dtype in runs:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            spent, peak = pool.apply(_one_run, (side, is_stored, dtype))
        print(
            f"{side**2:.0e} cells, {dtype}, to {'Zarr' if is_stored else 'memory'}: {spent:.1f} "
            f"s, peak {peak:.2f} GiB"
        )


def billion():
    output([(31_623, True, "f4")])


def local_cluster(workers, **options):
    return Client(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, **options
    )


def _peak():
    """In GiB, on Linux. `getrusage` would count the parent's peak too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20


def _written_samples(count, folder):
    """The path of a Zarr store of noisy samples, in no order."""
    x, y, noise = (
        da.random.default_rng(seed).uniform(0, 1000, count, chunks=1_000_000) for seed in range(3)
    )
    values = np.sin(x / 70) + np.cos(y / 90) + noise / 1000
    made = xr.Dataset({"v": ("i", values)}, {"x": ("i", x), "y": ("i", y)})
    path = Path(folder) / "samples.zarr"
    made.to_zarr(path, zarr_format=2, encoding={key: {"compressors": None} for key in "vxy"})
    return path


def _mapped(method):
    def call(ds):
        result = ds.krige("v", square(1000), method).compute()
        field = np.sin(result.x / 70) + np.cos(result.y / 90) + 0.5
        return f"RMSE {float(np.sqrt(((result.estimate - field) ** 2).mean())):.3f}"

    return call


def _validated(method, **folds):
    return lambda ds: f"RMSE {xk.scores(ds.krige.cross_validate('v', method, **folds)).rmse:.3f}"


LAZY_CALLS = {
    "Search": _mapped(METHOD),
    "Seamless": _mapped(xk.Ordinary(SPHERICAL)),
    "fitted": _mapped(xk.Ordinary(variance_scale="local")),
    "explain": lambda ds: f"{ds.krige.explain('v', {'x': 400, 'y': 600}, SPHERICAL).sizes}",
    "cross_validate": _validated(METHOD),
    "blocks": _validated(METHOD, folds="blocks"),
    "seamless folds": _validated(xk.Ordinary(SPHERICAL, xk.Seamless(64)), folds=5),
}


def _one_lazy_run(path, name):
    warm_up()
    outcome = LAZY_CALLS[name](xr.open_zarr(path))
    return outcome, time.process_time(), _peak()


def lazy(counts=(10**7, 10**8), names=("Search", "Seamless", "fitted")):
    """Lazy samples onto 1000² on one machine. Each run has a process of its own."""
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            path = _written_samples(count, folder)
            for name in names:
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    outcome, spent, peak = pool.apply(_one_lazy_run, (path, name))
                print(
                    f"{count:.0e} lazy samples, {name}: peak {peak * 2**30 / 1e9:.2f} GB, "
                    f"{spent:.0f} s of CPU, {outcome}",
                    flush=True,
                )


def lazy_3e8():
    """This needs 20 GB in the temporary folder."""
    lazy([3 * 10**8], ["Search"])


def lazy_checks():
    lazy([10**7], ["explain", "cross_validate", "blocks", "seamless folds"])


IN_TIME = xk.Nugget(0.1) + xk.Exponential(sill=0.9, range=300, time_range="5D")
# The patches are small so that decades take minutes.
SEARCHES = {"Search": NEAREST, "Seamless": xk.Seamless(64)}
FIRST_DAY = np.datetime64("1990-01-01", "s")


def _weather(x, y, days):
    return np.sin(x / 70 + days / 3) + np.cos(y / 90 - days / 5)


def _observed(x, y, days):
    """A lazy Dataset of noisy values. `days` is a lazy DataArray."""
    field = _weather(days * 0 + x, y, days)
    noise = da.random.default_rng(0).normal(0, 0.3, field.shape, chunks=field.chunks)
    times = FIRST_DAY + (days * 86_400).astype("timedelta64[s]")
    return xr.Dataset({"v": field + noise}, {"x": x, "y": y, "time": times})


def _stations(days):
    """1,000 stations with a value a day, of which a tenth are missing."""
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, 1000))
    x, y = xr.DataArray(x, dims="station"), xr.DataArray(y, dims="station")
    ds = _observed(x, y, xr.DataArray(da.arange(days, chunks=365), dims="time"))
    return ds.where(da.random.default_rng(1).random(ds.v.shape, chunks=ds.v.chunks) > 0.1)


def _track(days):
    """One craft that crosses the square to and fro, with 1,000 values a day."""
    times = xr.DataArray(da.arange(1000 * days, chunks=365_000) / 1000, dims="i")
    return _observed(500 + 500 * np.sin(37 * times), 500 + 500 * np.sin(23.3 * times), times)


def _scattered_month(count):
    x, y, days = (
        xr.DataArray(da.random.default_rng(seed).uniform(0, side, count, chunks=10**6), dims="i")
        for seed, side in enumerate((1000, 1000, 30), start=1)
    )
    return _observed(x, y, days)


def _daily(side, days, limits=(450, 550)):
    """By default of a small area, so that the samples and not the cells take most of the work."""
    grid = xk.grid(limits, limits, shape=side)
    return grid.assign_coords(time=pd.date_range(FIRST_DAY, periods=days))


def _one_run_in_time(path, search, side, days):
    warm_up()
    method = xk.Ordinary(IN_TIME, SEARCHES[search])
    with tempfile.TemporaryDirectory() as folder:
        options = {"time": "time", "store": Path(folder) / "out.zarr", "progress": False}
        out = xr.open_zarr(path).krige("v", _daily(side, days), method, **options)
        spent, peak = time.process_time(), _peak()
        errors = out.estimate - _weather(out.x, out.y, xr.DataArray(np.arange(days), dims="time"))
        return spent, peak, float(np.sqrt((errors**2).mean())), out.estimate.data.chunksize


def _daily_maps(title, ds, side, days):
    """From Zarr to Zarr on one machine. Each run has a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "samples.zarr"
        ds.to_zarr(path, zarr_format=2)
        for search in SEARCHES:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                spent, peak, rmse, tile = pool.apply(_one_run_in_time, (path, search, side, days))
            print(
                f"{title}, {search}: peak {peak * 2**30 / 1e9:.2f} GB, {spent:.0f} s of CPU, "
                f"RMSE {rmse:.3f}, tiles of {tile}",
                flush=True,
            )


def records(years=(10, 30, 100), layouts=(_stations, _track)):
    """Ever longer records, onto a map of 16² for each day."""
    for layout in layouts:
        for count in years:
            days = 365 * count
            _daily_maps(f"{count} years of {layout.__name__[1:]}", layout(days), 16, days)


def dense_month(counts=(10**7, 3 * 10**7)):
    """Ever more samples at scattered places and times, onto a map of 50² for each of 30 days."""
    for count in counts:
        _daily_maps(f"{count:.0e} samples in a month", _scattered_month(count), 50, 30)


def many_dates():
    ds = _stations(10_000).compute()
    for name, search in SEARCHES.items():
        before = time.process_time()
        out = ds.krige(
            "v", _daily(500, 10_000, (0, 1000)), xk.Ordinary(IN_TIME, search), time="time"
        )
        tiles = out.estimate.data
        print(
            f"setting up 10,000 maps of 500², {name}: {time.process_time() - before:.1f} s of CPU, "
            f"{tiles.npartitions:,} tiles of {tiles.chunksize}, {len(tiles.dask):,} tasks"
        )


def sort_tasks():
    """The tasks that take samples in no order, a million to a block, to their buckets."""
    generator = np.random.default_rng(0)
    for count in (10, 100, 300, 1000):
        probes = [Probe(np.sort(generator.random(1000)), 10**6) for _ in range(count)]
        blocks = [TaskRef(("block", number)) for number in range(count)]
        exchange = Exchange("sort", blocks, probes, None, even_boundaries(probes, count))
        print(f"{count * 10**6:.0e} samples: {len(exchange.tasks):,} tasks")


def samples(count=50_000_000):
    """Lazy samples on workers capped at 2 GB, checked against an in-memory corner."""
    with tempfile.TemporaryDirectory() as folder, local_cluster(2, memory_limit="2GB") as client:
        ds = xr.open_zarr(_written_samples(count, folder))
        store = Path(folder) / "out.zarr"
        processes = client.run(lambda: psutil.Process().pid)
        client.run(warm_up)
        spent = seconds(lambda: ds.krige("v", square(4000), METHOD, store=store, progress=False))
        print(
            f"{count:.0e} lazy samples onto 4000²: {spent:.0f} s; client's peak {_peak():.2f} GiB"
        )
        print("workers' peaks (GiB):", [round(peak, 2) for peak in client.run(_peak).values()])
        print("no worker restarted:", processes == client.run(lambda: psutil.Process().pid))
        corner = (
            ds.where((ds.x < 30) & (ds.y < 30))
            .reset_coords()
            .to_dask_dataframe()
            .dropna()
            .compute()
        )
        window = xk.open_result(store).isel(x=slice(100), y=slice(100)).compute()
        expected = corner.to_xarray().krige("v", window, METHOD)
        print(
            "largest difference from memory: "
            f"{float(abs(window.estimate - expected.estimate).max()):.0e}"
        )


def workers():
    ds, times = scattered(100_000), {}
    for count in (1, 2):
        with tempfile.TemporaryDirectory() as folder, local_cluster(count) as client:
            client.run(warm_up)

            def run(side, chunks, store=Path(folder) / "out.zarr"):
                ds.krige(
                    "v",
                    square(side),
                    METHOD,
                    chunks=chunks,
                    store=store,
                    overwrite=True,
                    progress=False,
                )

            times[count] = seconds(lambda: run(6000, 1000))
            if count == 2:
                before = time.process_time()
                spent = seconds(lambda: run(200, 5))
                cost = (time.process_time() - before) / 1600
                print(
                    f"1600 tiny tiles: {spent:.1f} s; client and scheduler {1e3 * cost:.1f} ms a "
                    "tile"
                )
    print(
        f"3.6e7 cells: one worker {times[1]:.1f} s, two {times[2]:.1f} s, "
        f"{times[1] / times[2]:.2f}×"
    )


def growth():
    for name, count, side, model in (
        ("fine", 10_000, 1000, SPHERICAL),
        ("even", 250_000, 500, EXPONENTIAL),
    ):
        times = []
        for factor in (1, 10):
            ds, grid = scattered(count * factor), square(round(side * factor**0.5))
            times.append(
                best(
                    lambda ds=ds, grid=grid, model=model: ds.krige(
                        "v", grid, xk.Ordinary(model, NEAREST)
                    ).compute()
                )
            )
        print(
            f"{name}: {times[0]:.2f} s, and {times[1]:.2f} s with ten times the samples and cells"
        )


def set_up():
    ds = scattered(10_000)
    print(f"setting up 1e10 cells: {seconds(lambda: ds.krige('v', square(100_000), METHOD)):.2f} s")


if __name__ == "__main__":
    warm_up()
    for part in sys.argv[1:] or ("set_up", "growth", "output", "workers", "samples"):
        globals()[part]()
