"""The seamless default: how close it is to the kriging of all the samples, and what it costs.

python benchmarks/seamless.py [accuracy] [speed] [scaling] [--picture PATH]
"""

import argparse
import time

import numpy as np
import xarray as xr
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.spatial.distance import cdist
from workloads import WORKLOADS, columns, scattered, square

import xkrige as xk
from xkrige.models.matern_function import matern_scale

FIELDS = 6
VARIANCE_CELLS = 800
RUNS = 5


def lines(spacing, per_spacing, azimuth=0):
    """Parallel lines across the square, with so many samples in the length of one spacing."""
    across, along = np.meshgrid(
        np.arange(spacing / 3 - 750, 750, spacing), np.arange(-750, 750, spacing / per_spacing)
    )
    angle = np.radians(azimuth)
    x = 500 + across * np.cos(angle) + along * np.sin(angle)
    y = 500 + along * np.cos(angle) - across * np.sin(angle)
    is_inside = (abs(x - 500) < 500) & (abs(y - 500) < 500)
    return np.column_stack([x[is_inside], y[is_inside]])


def clusters(count, spread):
    generator = np.random.default_rng(0)
    centres = generator.uniform(50, 950, (count, 2))
    return generator.normal(centres.repeat(4000 // count, axis=0), spread)


def uniform(count):
    return np.random.default_rng(0).uniform(0, 1000, (count, 2))


def holed():
    places = uniform(6000)
    return places[(cdist(places, [[280, 300], [700, 720], [760, 190]]) > 170).all(axis=1)]


def drill_holes():
    generator = np.random.default_rng(0)
    collars = np.column_stack([generator.uniform(0, 1000, (80, 2)), np.full(80, 300)])
    down = np.column_stack([generator.normal(0, 0.2, (80, 2)), -np.ones(80)])
    return (collars[:, None] + down[:, None] * np.linspace(0, 300, 60)[:, None]).reshape(-1, 3)


LAYOUTS = {
    "Random points": uniform(4000),
    "Straight lines, 100 to a spacing": lines(140, 100),
    "Slanted lines, 50 to a spacing": lines(105, 50, azimuth=27),
    "Crossing lines": np.vstack([lines(110, 40, azimuth=10), lines(330, 120, azimuth=100)]),
    "Clusters": clusters(25, 25),
    "Tight clusters": clusters(40, 4),
    "Wide holes": holed(),
    "Drill holes": drill_holes(),
}


def spherical(h):
    h = np.minimum(h, 1)
    return 1 - 1.5 * h + 0.5 * h**3


def matern(h):
    return (1 + h * matern_scale(1.5)) * np.exp(-h * matern_scale(1.5))


def smoother_matern(h):
    scaled = h * matern_scale(2.5)
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


# The nugget, the structure, and its correlation written out for the dense solve.
MODELS = {
    "Exponential": (0.01, xk.Exponential(sill=1, range=400), lambda h: np.exp(-3 * h)),
    "Spherical": (0.1, xk.Spherical(sill=1, range=250), spherical),
    "Matérn 1.5": (0.001, xk.Matern(sill=1, range=350, smoothness=1.5), matern),
    "Matérn 2.5": (0.001, xk.Matern(sill=1, range=300, smoothness=2.5), smoother_matern),
    "Gaussian": (0.01, xk.Gaussian(sill=1, range=250), lambda h: np.exp(-3 * h * h)),
}


def samples_at(places, values):
    axes = {axis: ("i", along) for axis, along in zip("xyz", places.T, strict=False)}
    return xr.Dataset({"v": (("field", "i"), values.T)}, axes)


def from_all_samples(places, cells, nugget, structure, correlation):
    """Simulated fields at the samples, their ordinary kriging, and its variance at some cells."""

    def covariance(others):
        return correlation(cdist(places, others) / structure.range)

    factor = cholesky(covariance(places) + nugget * np.eye(len(places)), lower=True)
    values = factor @ np.random.default_rng(1).normal(size=(len(places), FIELDS))
    ones = solve_triangular(factor, np.ones(len(places)), lower=True)
    means = ones @ solve_triangular(factor, values, lower=True) / (ones @ ones)
    duals = cho_solve((factor, True), values - means)
    estimate = np.hstack([duals.T @ covariance(part) for part in np.array_split(cells, 20)])
    chosen = np.random.default_rng(2).choice(len(cells), VARIANCE_CELLS, replace=False)
    right = solve_triangular(factor, covariance(cells[chosen]), lower=True)
    variance = 1 + nugget - (right**2).sum(axis=0) + (1 - ones @ right) ** 2 / (ones @ ones)
    return values, estimate + means[:, None], chosen, variance


def roughness(maps):
    """The RMS second difference along x and y."""
    return np.sqrt(sum((np.diff(maps, 2, axis) ** 2).mean() for axis in (-1, -2)))


def closeness(places, nugget, structure, correlation):
    target = square(100)
    if places.shape[1] == 3:
        target = square(80).assign_coords(z=[70.0, 190.0])
    values, exact, chosen, variance = from_all_samples(
        places, columns(target), nugget, structure, correlation
    )
    result = samples_at(places, values).krige("v", target, xk.Nugget(nugget) + structure).compute()
    exact = exact.reshape(result.estimate.shape)
    miss = result.estimate.values - exact
    distance = np.sqrt((miss**2).mean() / variance.mean())
    excess = result["variance"].values[0].ravel()[chosen].mean() / variance.mean() - 1
    size = result.krige.method.search.max_points
    return f"{distance:.3f}, {excess:.1%}, {roughness(miss) / roughness(exact):.2f} ({size})"


def accuracy():
    print(f"| Layout | Samples | {' | '.join(MODELS)} |\n" + "|---" * (2 + len(MODELS)) + "|")
    for name, places in LAYOUTS.items():
        entries = [closeness(places, *model) for model in MODELS.values()]
        print(f"| {name} | {len(places):,} | {' | '.join(entries)} |", flush=True)


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def default_call(work, **keywords):
    method = work.method.replace(search=None)
    return lambda: work.samples.krige("v", work.target, method, **keywords).compute()


def speed():
    """Runs of the two tools alternate. The peer takes the 24 nearest, so its map differs."""
    from speed import peer_call

    print(
        "| Workload | xkrige (s) | boitata (s) | Ratio (range) | RMS difference |\n"
        + "|---" * 5
        + "|"
    )
    for name, has_variance in (("fine", True), ("even", True), ("fine", False)):
        work = WORKLOADS[name]()
        ours = default_call(work, variance=has_variance)
        known = columns(work.samples)
        cells = columns(work.target)
        estimate = ours().estimate.values.ravel()
        times = []
        for _ in range(RUNS):
            start = time.perf_counter()
            peer = peer_call(work).fit(known, work.samples.v.values)
            answer, variance = peer.predict(cells, return_variance=True)
            theirs = time.perf_counter() - start
            times.append((np.median([seconds(ours) for _ in range(3)]), theirs))
        difference = np.sqrt(((estimate - answer) ** 2).mean() / variance.mean())
        ratios = sorted(theirs / own for own, theirs in times)
        own, theirs = np.median(times, axis=0)
        label = f"`{name}`" if has_variance else f"`{name}`, `variance=False`"
        ratio = f"{np.median(ratios):.1f}× ({ratios[0]:.1f} to {ratios[-1]:.1f})"
        print(f"| {label} | {own:.2f} | {theirs:.2f} | {ratio} | {difference:.2f} |", flush=True)


def scaling():
    """The ranges shrink with the spacing, so that the larger job is the smaller one repeated."""
    for name in ("fine", "even"):
        work = WORKLOADS[name]()
        nugget, structure = work.method.model
        larger = work._replace(
            samples=scattered(10 * work.samples.sizes["i"]),
            target=square(round(work.target.sizes["x"] * 10**0.5)),
            method=xk.Ordinary(nugget + structure.replace(range=structure.range / 10**0.5)),
        )
        calls = [default_call(work), default_call(larger)]
        calls[0]()
        small, large = np.median([[seconds(call) for call in calls] for _ in range(RUNS)], axis=0)
        print(f"`{name}`: ten times the samples and cells take {large / small:.1f} times as long")


def picture(path):
    import matplotlib.pyplot as plt
    from matplotlib.colors import LightSource

    places = np.vstack([lines(85, 28, azimuth=70), clusters(4, 18)[::12]])
    nugget, structure, correlation = MODELS["Matérn 1.5"]
    values, *_ = from_all_samples(places, places, nugget, structure, correlation)
    samples = samples_at(places, values).isel(field=0)
    searches = {"The 32 nearest samples": xk.Search(), "Seamless, the default": None}
    figure, panels = plt.subplots(1, 2, figsize=(9, 4.85), layout="constrained")
    for panel, (title, search) in zip(panels, searches.items(), strict=True):
        method = xk.Ordinary(xk.Nugget(nugget) + structure, search)
        heights = samples.krige("v", square(600), method, variance=False).estimate.values[::-1]
        shaded = LightSource(315, 45).shade(
            heights, plt.get_cmap("gist_earth"), blend_mode="soft", vert_exag=40, vmin=-3.5, vmax=3
        )
        panel.imshow(shaded, extent=(0, 1000, 0, 1000))
        panel.plot(*places.T, ",", color="black", alpha=0.6)
        panel.set(title=title, xticks=[], yticks=[], xlim=(0, 1000), ylim=(0, 1000))
    figure.savefig(path, dpi=130)


def main():
    parts = {"accuracy": accuracy, "speed": speed, "scaling": scaling}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(parts)}")
    parser.add_argument("--picture", metavar="PATH", help="only draw the README's picture")
    options = parser.parse_args()
    if options.picture:
        picture(options.picture)
        return
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
