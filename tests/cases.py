"""One generated call of ``ds.krige``: its options, and the samples and target that they describe.

Places are drawn in a standard box, from 0 to 100 along each axis, which a `Region` then puts on the
plane or on the sphere.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from support import rotation

import xkrige as xk

SAMPLE_DOMAINS = (1, 2)
DOMAIN_WITHOUT_SAMPLES = 3
GROUP_COUNT = 4
SOIL_SHARES = (0.5, 0.35, 0.15)
ERROR_VARIANCE = 0.05
GRID_AXES = ([10.0, 35, 60, 85], [20.0, 50, 80], [30.0, 70])
CURVILINEAR_AZIMUTH = 60
# The time axis is called "day", since the stack's dimension is called "time".
FIRST_DAY = 7300.0
DAY_COUNT = 4


@dataclass(frozen=True)
class Region:
    """Where the standard box lies: a place in it has the coordinates origin + scale × place."""

    dimensions: int
    origin: tuple[float, ...] = (0, 0, 0)
    scale: tuple[float, ...] = (1, 1, 1)
    is_sphere: bool = False

    @property
    def axes(self):
        names = ("lon", "lat", "z") if self.is_sphere else ("x", "y", "z")
        return names[: self.dimensions]

    @property
    def unit(self):
        """About a hundredth of the box's side, in the units of ranges and radii."""
        return 10_000.0 if self.is_sphere else 1.0

    def coordinates(self, axis, places):
        return self.origin[axis] + self.scale[axis] * places


def scattered_layout(count, dimensions, generator):
    return generator.uniform(0, 100, (count, dimensions))


def clustered_layout(count, dimensions, generator):
    centres = generator.uniform(10, 90, (3, dimensions))
    return centres[np.arange(count) % 3] + generator.uniform(-4, 4, (count, dimensions))


def lattice_layout(count, dimensions, generator):
    """Equal distances abound, and some nodes are cells of the grids too."""
    step = (1.25, 10, 25)[dimensions - 1]
    nodes = list(itertools.product(np.arange(10.0, 100, step), repeat=dimensions))
    return generator.permutation(nodes)[:count]


def lines_layout(count, dimensions, generator):
    """Survey lines in 2-D and drill holes in 3-D: one for each group."""
    places = scattered_layout(count, dimensions, generator)
    places[:, :-1] = places[np.arange(count) % GROUP_COUNT, :-1]
    return places


def transect_layout(count, dimensions, generator):
    """One straight line, which passes through cells of the grids."""
    places = scattered_layout(count, dimensions, generator)
    places[:, 1:] = [50, 30][: dimensions - 1]
    return places


LAYOUTS = {
    "scattered": scattered_layout,
    "clusters": clustered_layout,
    "lattice": lattice_layout,
    "lines": lines_layout,
    "transect": transect_layout,
}


@dataclass(frozen=True)
class Case:
    """Everything that one call depends on. The defaults are the plainest call."""

    method: xk.Method | dict[int, xk.Method]
    region: Region = Region(2)
    seed: int = 0

    layout: str = "scattered"
    sample_count: int = 40
    slice_count: int | None = None  # None makes no stack.
    has_gaps: bool = False
    covariate_varies_by_slice: bool = False
    errors: str | None = None  # "number", "variable" or "by slice"
    duplicates: str | None = None  # How coincident samples are merged; None makes none.
    has_groups: bool = False
    has_domains: bool = False
    time: str | None = None  # "scattered" or "stations"; None makes no time axis.

    target_kind: str = "grid"
    has_mask: bool = False
    quantity: xk.Block | xk.Gradient | xk.Mean | None = None
    has_variance: bool = True
    diagnostics: tuple[str, ...] = ()

    dtype: str = "float64"
    chunks: str | int = "auto"
    has_lazy_samples: bool = False
    has_lazy_target: bool = False

    def _repr_pretty_(self, printer, is_cycle):
        """Hypothesis shows a failing case by this, in a form that can be pasted into a script."""
        printer.text(repr(self))

    def replace(self, **changes):
        return replace(self, **changes)

    @property
    def methods(self):
        """The one method, or those of all the domains."""
        return list(self.method.values()) if isinstance(self.method, dict) else [self.method]

    @property
    def is_seamless(self):
        """Whether any domain's search is a `Seamless`."""
        searches = [getattr(method, "search", None) for method in self.methods]
        return any(isinstance(search, xk.Seamless) for search in searches)

    @property
    def variable(self):
        return "category" if getattr(self.methods[0], "categories", ()) else "value"

    @property
    def sample_options(self):
        """The keywords of every call that reads samples."""
        options = {}
        if self.errors:
            options["error_variance"] = ERROR_VARIANCE if self.errors == "number" else "noise"
        if self.duplicates:
            options["duplicates"] = self.duplicates
        if self.has_groups:
            options["groups"] = "group"
        if self.has_domains:
            options["domains"] = "domain"
        if self.time:
            options["time"] = "day"
        return options

    @cached_property
    def samples(self):
        return make_samples(self)

    @cached_property
    def target(self):
        return make_target(self)

    def krige(self, **changes):
        """Make the call and compute it, with other samples, target, method or keywords if given."""
        samples = changes.pop("samples", self.samples)
        target = changes.pop("target", self.target)
        if self.has_lazy_samples:
            samples = samples.chunk(17)
        if self.has_lazy_target:
            target = target.chunk(3)
        keywords = {
            "method": self.method,
            "quantity": self.quantity,
            "mask": "mask" if self.has_mask else None,
            "variance": self.has_variance,
            "diagnostics": self.diagnostics,
            "dtype": self.dtype,
            "chunks": self.chunks,
            **self.sample_options,
            **changes,
        }
        return samples.krige(self.variable, target, **keywords).compute()


def covariates_of(method):
    if isinstance(method, xk.Transformed):
        return covariates_of(method.method)
    if isinstance(method, xk.Simple) and isinstance(method.mean, str):
        return (method.mean,)
    return getattr(method, "external", ())


def make_samples(case):
    """Every variable that any method may ask for, along ``row``."""
    generator = np.random.default_rng([case.seed, 0])
    region = case.region
    places = LAYOUTS[case.layout](case.sample_count, region.dimensions, generator)
    places, days = over_days(places, case)
    if case.duplicates:
        places = np.vstack([places, places[:3], places[:1]])
        days = np.r_[days, days[:3], days[:1]]
    rows = xr.DataArray(np.arange(len(places)), dims="row")
    field = xr.DataArray(np.sin(places / 17).mean(axis=1), dims="row")
    stacked_field = over_slices(field, case)
    covariate = over_slices(field, case) if case.covariate_varies_by_slice else field
    noise = stacked_field if case.errors == "by slice" else field

    samples = xr.Dataset()
    samples["value"] = np.exp(jittered(stacked_field, generator))
    samples["category"] = samples.value.round().clip(1, 3)
    samples["secondary"] = jittered(stacked_field, generator)
    samples["covariate"] = jittered(covariate, generator)
    samples["noise"] = noise.copy(data=generator.choice([0, 0.02, 0.1, 0.3], noise.shape))
    samples["group"] = rows % GROUP_COUNT
    samples["domain"] = rows.copy(data=generator.choice(SAMPLE_DOMAINS, rows.size) * 1.0)
    samples["soil"] = rows.copy(data=soils(case, rows.shape))
    for axis, name in enumerate(region.axes):
        samples.coords[name] = ("row", region.coordinates(axis, places[:, axis]))
    if case.time:
        samples.coords["day"] = ("row", days)
    if region.is_sphere:
        # The targets keep longitudes past 180°, so the two conventions meet.
        samples["lon"] = samples.lon.where(samples.lon <= 180, samples.lon - 360)
    if case.has_gaps:
        samples = with_gaps(samples, ["value", "category", "secondary"], 0.15, generator)
        samples = with_gaps(samples, ["covariate", "domain", region.axes[0]], 0.04, generator)
        samples = with_gaps(samples, ["day"] if case.time else [], 0.04, generator)
    return samples


def over_days(places, case):
    """The places, of which stations repeat on whole days, and their days."""
    if case.time == "stations":
        stations, days = np.divmod(np.arange(len(places)), DAY_COUNT)
        return places[stations], FIRST_DAY + days
    generator = np.random.default_rng([case.seed, 2])
    return places, FIRST_DAY + generator.uniform(0, DAY_COUNT, len(places))


def with_days(target, case, generator):
    """Points have a day each, and a grid has two that are out of order."""
    if not case.time or "day" in target.coords:
        return target
    if "cell" not in target.dims:
        return target.assign_coords(day=FIRST_DAY + np.array([2.3, 1.0]))
    days = FIRST_DAY + generator.uniform(-1, DAY_COUNT + 1, target.sizes["cell"])
    return target.assign_coords(day=("cell", days))


def make_target(case):
    """About a dozen cells, with a covariate, domains and a mask."""
    generator = np.random.default_rng([case.seed, 1])
    target = with_days(TARGETS[case.target_kind](case, generator), case, generator)
    zeros = xr.DataArray(np.zeros(tuple(target.sizes.values())), dims=tuple(target.sizes))
    covariate = over_slices(zeros, case) if case.covariate_varies_by_slice else zeros
    labels = [*SAMPLE_DOMAINS * 4, DOMAIN_WITHOUT_SAMPLES]
    target["covariate"] = jittered(covariate, generator)
    target["domain"] = zeros + generator.choice(labels, zeros.shape)
    target["soil"] = zeros + soils(case, zeros.shape)
    target["mask"] = zeros + generator.random(zeros.shape) < 0.7
    if case.has_gaps:
        target = with_gaps(target, ["covariate", "domain"], 0.06, generator)
    return target


def soils(case, shape):
    """The codes of classes, of which the last is rare."""
    generator = np.random.default_rng([case.seed, 3, *shape])
    return generator.choice(len(SOIL_SHARES), shape, p=SOIL_SHARES)


def polygons_around_cells(case, side):
    """A target of points as a frame of squares, whose sides are so long in the standard box."""
    table = case.target.to_dataframe()
    x, y = (table.pop(name).to_numpy() for name in case.region.axes)
    across, along = (side / 2 * abs(scale) for scale in case.region.scale[:2])
    boxes = shapely.box(x - across, y - along, x + across, y + along)
    return gpd.GeoDataFrame(table, geometry=boxes)


def over_slices(array, case):
    if case.slice_count is None:
        return array
    return array + xr.DataArray(0.1 * np.arange(case.slice_count), dims="time")


def jittered(array, generator):
    return array + 0.3 * generator.normal(size=array.shape)


def with_gaps(dataset, names, fraction, generator):
    gappy = dataset.copy()
    for name in names:
        variable = dataset[name].variable
        gappy[name] = variable.where(generator.random(variable.shape) > fraction)
    return gappy


def grid_target(case, generator):
    coords = {}
    for axis, name in enumerate(case.region.axes):
        coords[name] = case.region.coordinates(axis, np.array(GRID_AXES[axis]))
    return xr.Dataset(coords=coords)


def descending_target(case, generator):
    return grid_target(case, generator).isel({case.region.axes[-1]: slice(None, None, -1)})


def curvilinear_target(case, generator):
    """The grid, turned about the middle of the box."""
    region = case.region
    offsets = np.stack(np.meshgrid(*GRID_AXES[:2]), axis=-1) - 50
    places = 50 + offsets @ rotation(CURVILINEAR_AZIMUTH)[:2, :2]
    target = grid_target(case, generator).drop_vars(region.axes[:2])
    for axis, name in enumerate(region.axes[:2]):
        target.coords[name] = (("j", "i"), region.coordinates(axis, places[..., axis]))
    return target


def points_target(case, generator):
    """Some lie outside the box, and with gaps one lacks a coordinate."""
    places = generator.uniform(-15, 100, (10, case.region.dimensions))
    if case.has_gaps:
        places[4, -1] = np.nan
    coords = {}
    for axis, name in enumerate(case.region.axes):
        coords[name] = ("cell", case.region.coordinates(axis, places[:, axis]))
    return xr.Dataset(coords=coords)


def samples_target(case, generator):
    return case.samples.coords.to_dataset().head(row=10).rename(row="cell")


TARGETS = {
    "grid": grid_target,
    "points": points_target,
    "descending": descending_target,
    "samples": samples_target,
    "curvilinear": curvilinear_target,
}
