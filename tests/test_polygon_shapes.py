"""Polygons as people have them: broken, in any CRS, across the antimeridian and round a pole."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from polygon_support import SHAPES, ZONES
from shapely import Polygon, box
from support import MODEL, scattered

import xkrige as xk
from xkrige.io.cells import Locator
from xkrige.io.crs import with_crs
from xkrige.io.polygon_pieces import Fineness, cut_into_pieces
from xkrige.models.space import Space

SAMPLES = scattered(40)


def test_the_pieces_have_their_polygons_exact_area_and_centroid():
    generator = np.random.default_rng(0)
    blobs = [shapely.MultiPoint(generator.uniform(0, 50, (30, 2))).buffer(5) for _ in range(10)]
    sliver = Polygon([(0, 0), (1000, 1000), (1000, 1000.001)])
    shapes = np.array([*SHAPES.values(), *blobs, sliver, box(0, 0, 1, 1) | box(1e6, 0, 1e6 + 1, 1)])
    corner = np.array([5e5, 5e6])
    shapes = shapely.transform(shapes, lambda places: places + corner)
    locator = Locator(Space(2), None, 0)
    fineness = Fineness(1 / 30, lambda points: np.full(len(points), 20.0))
    pieces = cut_into_pieces(shapes, locator, fineness)
    areas = np.bincount(pieces.polygons, pieces.areas)
    np.testing.assert_allclose(areas, shapely.area(shapes), rtol=1e-6)
    moments = [np.bincount(pieces.polygons, pieces.areas * axis) for axis in pieces.centroids.T]
    expected = shapely.get_coordinates(shapely.centroid(shapes))
    np.testing.assert_allclose(np.transpose(moments / areas), expected, rtol=0, atol=1e-4)


def averages(samples, shapes, model=MODEL, crs=None):
    out = samples.krige("v", gpd.GeoSeries(shapes, crs=crs), model).compute()
    return np.column_stack([out.estimate, np.sqrt(out["variance"])])


def assert_alike(first, second):
    """Each is an estimate and its deviation."""
    assert abs(first[0] - second[0]) < 0.05 * second[1]
    assert first[1] == pytest.approx(second[1], rel=0.02)


def test_an_invalid_polygon_is_repaired_and_one_without_area_is_flagged():
    bow_tie = Polygon([(10, 10), (50, 50), (50, 10), (10, 50)])
    overlapping = shapely.MultiPolygon([box(0, 0, 30, 30), box(20, 20, 60, 60)])
    collection = shapely.GeometryCollection([box(0, 0, 9, 9), shapely.Point(70, 70)])
    meant = [shapely.make_valid(bow_tie), box(0, 0, 30, 30) | box(20, 20, 60, 60), box(0, 0, 9, 9)]
    found = averages(SAMPLES, [bow_tie, overlapping, collection])
    np.testing.assert_allclose(found, averages(SAMPLES, meant), rtol=1e-9)
    with np.errstate(invalid="ignore"):
        lost = Polygon([(0, 0), (np.nan, 5), (5, 5)])
    shapes = gpd.GeoSeries([None, Polygon(), Polygon([(0, 0), (1, 1), (2, 2)]), lost, bow_tie])
    out = SAMPLES.krige("v", shapes, MODEL, chunks=2).compute()
    assert out.status.values.tolist() == [6, 6, 6, 6, 1]
    assert out.estimate[-1] == found[0, 0]


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ([shapely.LineString([(0, 0), (1, 1)])], "holds LineString"),
        ([box(0, 0, 1, 1), shapely.Point(0, 0)], "holds Point and Polygon"),
        ([None, Polygon()], "empty or missing"),
        ([], "no rows"),
    ],
)
def test_other_geometries_are_refused(shapes, message):
    with pytest.raises(xk.InputError, match=message):
        SAMPLES.krige("v", gpd.GeoSeries(shapes), MODEL)


@pytest.mark.parametrize("crs", [4326, 3857, "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"])
def test_polygons_in_another_crs_are_converted(crs):
    samples = with_crs(SAMPLES.assign_coords(x=SAMPLES.x + 5e5, y=SAMPLES.y + 5e6), 32632)
    shapes = ZONES.geometry.translate(5e5, 5e6).set_crs(32632)
    expected = averages(samples, shapes)
    for pair in zip(averages(samples, shapes.to_crs(crs)), expected, strict=True):
        assert_alike(*pair)


def on_the_globe(lon, lat):
    values = np.sin(np.radians(lat)) * 3 + np.cos(np.radians(3 * lon)) * np.cos(np.radians(lat))
    return xr.Dataset({"v": ("i", values)}, {"lon": ("i", lon), "lat": ("i", lat)})


GENERATOR = np.random.default_rng(1)
GLOBE = on_the_globe(
    GENERATOR.uniform(-180, 180, 120), np.degrees(np.arcsin(GENERATOR.uniform(-1, 1, 120)))
)
WIDE = xk.Nugget(0.01) + xk.Exponential(sill=1, range=8e6)


def test_on_the_sphere_a_polygon_is_weighted_by_its_true_area():
    grid = xk.grid((0, 90), (0, 90), spacing=2, crs=4326)
    fine = GLOBE.krige("v", grid, WIDE).estimate.compute()
    latitude = fine[fine.dims[0]]
    expected = fine.weighted(np.cos(np.radians(latitude))).mean().item()
    assert abs(fine.mean() - expected) > 0.3
    assert averages(GLOBE, [box(0, 0, 90, 90)], WIDE)[0, 0] == pytest.approx(expected, abs=0.005)


def test_every_way_to_cross_the_antimeridian_is_the_same_polygon():
    hole = box(-178, 15, -174, 20)
    shapes = [
        box(170, 10, 190, 30) - box(182, 15, 186, 20),
        box(-190, 10, -170, 30) - hole,
        (box(170, 10, 180, 30) | box(-180, 10, -170, 30)) - hole,
        Polygon([(170, 10), (-170, 10), (-170, 30), (170, 30)], [hole.exterior]),
    ]
    first, *others = averages(GLOBE, shapes, WIDE, 4326)
    for other in others:
        assert_alike(other, first)
    wide = box(-100, 0, 100, 10)
    assert_alike(*averages(GLOBE, [wide, wide.segmentize(20)], WIDE))


@pytest.mark.parametrize("sign", [1, -1])
def test_every_way_to_circle_a_pole_is_the_same_polygon(sign):
    def ring(longitudes, latitude):
        return [(longitude, sign * latitude) for longitude in longitudes]

    closed, open_ring = np.linspace(-180, 180, 73), np.arange(0, 360, 5)
    caps = [
        box(-180, sign * 60, 180, sign * 90),
        *(Polygon(ring(x, 60)) for x in (closed, open_ring)),
    ]
    first, *others = averages(GLOBE, caps, WIDE)
    polar = gpd.GeoSeries(caps[2:], crs=4326).to_crs(3995 if sign > 0 else 3031)
    for other in [*others, *averages(GLOBE, polar, WIDE)]:
        assert_alike(other, first)
    bands = [box(-180, sign * 60, 180, sign * 75), Polygon(ring(closed, 60), [ring(open_ring, 75)])]
    assert_alike(*averages(GLOBE, bands, WIDE))


@pytest.mark.parametrize("lengths", [400e3, (500e3, 150e3)])
def test_a_small_region_of_the_sphere_is_a_plane(lengths):
    model = xk.Nugget(0.1) + xk.Spherical(sill=1, range=lengths, azimuth=40)
    frame = gpd.GeoDataFrame(
        {"v": SAMPLES.v.values},
        geometry=gpd.points_from_xy(SAMPLES.x * 4e3 - 2e5, SAMPLES.y * 4e3 - 2e5),
        crs="+proj=laea +lon_0=179.5 +lat_0=-20 +R=6371008.8",
    )
    shapes = gpd.GeoSeries([box(-1e5, -5e4, 1e5, 5e4).segmentize(1e4)], crs=frame.crs)
    degrees = "+proj=longlat +R=6371008.8"
    flat, curved = xk.read_samples(frame), xk.read_samples(frame.to_crs(degrees))
    assert_alike(
        averages(curved, shapes.to_crs(degrees), model)[0], averages(flat, shapes, model)[0]
    )
