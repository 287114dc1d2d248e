"""Finding the coordinates by names and values, reading angles, and converting to another CRS."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from reading_support import axes_of

from xkrige import InputError, KrigingWarning, read_samples
from xkrige.io.crs import find_crs

RNG = np.random.default_rng(0)
LON = RNG.uniform(8, 10, 30)
LAT = RNG.uniform(45, 47, 30)
EAST, NORTH = pyproj.Proj(32632)(LON, LAT)
NOISE = RNG.uniform(1, 30, (3, 30))


def axes_in(options=None, **columns):
    return axes_of(read_samples(pd.DataFrame(columns), **(options or {})))


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("XCOLLAR", "YCOLLAR"),
        ("Xloc", "Yloc"),
        ("X, m", "Y, m"),
        ("x_m", "y_m"),
        ("UTM_Easting", "UTM_Northing"),
        ("EastingNAD83", "NorthingNAD83"),
        ("MGA_E", "MGA_N"),
        ("Rechtswert", "Hochwert"),
        ("Øst", "Nord"),
    ],
)
def test_projected_names(read, x, y):
    samples = read(f"Survey\n{y};{x};v\n1;2;3\n")
    assert axes_of(samples) == (x, y)
    assert "units" not in samples[x].attrs


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("VL_LONGITUDE", "VL_LATITUDE"),
        ("LonDD", "LatDD"),
        ("dec_long_va", "dec_lat_va"),
        ("Lon_E", "Lat_N"),
        ("XLONG", "XLAT"),
        ("geoLaenge", "geoBreite"),
        ("Долгота", "Широта"),
    ],
)
def test_geographic_names(read, x, y):
    samples = read(f"{y},{x},v\n1,2,3\n")
    assert axes_of(samples) == (x, y)
    assert samples[x].units == "degrees_east"


def test_doubtful_names_need_the_values_of_a_map():
    assert axes_in(E=EAST, N=NORTH) == ("E", "N")
    with pytest.raises(InputError, match="x= and y="):
        axes_in(mag_x=NOISE[0], mag_y=NOISE[1])


def test_z_is_spelled_as_x_is():
    assert axes_in(Xloc=EAST, Yloc=NORTH, Zloc=NOISE[0], v=NOISE[1]) == ("Xloc", "Yloc", "Zloc")
    assert len(axes_in(XCOLLAR=EAST, YCOLLAR=NORTH, ZCOLLAR=NOISE[0], v=NOISE[1])) == 2


def test_yttrium_is_not_y():
    assert axes_in(Y=NOISE[0], Easting=EAST, Northing=NORTH) == ("Easting", "Northing")
    assert axes_in({"x": "Easting"}, Y=NOISE[0], Easting=EAST, Northing=NORTH)[1] == "Northing"
    assert axes_in(X=EAST, Y=NOISE[0], Northing=NORTH) == ("X", "Northing")
    assert axes_in(Y=NOISE[0], x=NOISE[1], y=NOISE[2]) == ("x", "y")


def test_displacements_are_not_positions():
    assert axes_in(east=NOISE[0], north=NOISE[1], lon=LON, lat=LAT) == ("lon", "lat")
    # The velocities of a rotating plate are a small map of it.
    assert axes_in(east=-NORTH / 1e6, north=EAST / 1e6, lon=LON, lat=LAT) == ("lon", "lat")


@pytest.mark.parametrize("unit", [1, 0.3048, 1000])
def test_degrees_beside_their_projection_are_no_cause_for_a_warning(unit):
    assert axes_in(lon=LON, lat=LAT, east=EAST / unit, north=NORTH / unit) == ("east", "north")


@pytest.mark.parametrize("filler", [np.nan, 0, "unknown"])
def test_a_pair_without_positions_gives_way(filler):
    assert axes_in(x=filler, y=filler, lon=LON, lat=LAT) == ("lon", "lat")


@pytest.mark.parametrize(
    ("columns", "taken", "other"),
    [
        ({"X": NOISE[0], "Y": NOISE[1], "Z": NOISE[2], "lon": LON, "lat": LAT}, "lon", "X"),
        ({"x": EAST - 4e5, "y": NORTH - 5e6, "Easting": EAST, "Northing": NORTH}, "x", "Easting"),
        ({"a_lon": LON, "a_lat": LAT, "b_lon": LON + 1, "b_lat": LAT}, "a_lon", "b_lon"),
    ],
)
def test_the_choice_between_two_plausible_pairs_is_told(columns, taken, other):
    with pytest.warns(KrigingWarning, match=f"'{taken}' and .* were taken.*x='{other}'"):
        axes = axes_in(**columns)
    assert (axes[0], len(axes)) == (taken, 2)
    assert axes_in({"x": other, "z": False}, **columns)[0] == other


def test_a_projected_crs_outranks_the_names_of_degrees():
    samples = read_samples(pd.DataFrame({"Lon": EAST, "Lat": NORTH, "X": LON, "Y": LAT}), crs=32632)
    assert samples.Lon.attrs == {"axis": "X", "standard_name": "projection_x_coordinate"}


@pytest.mark.parametrize(
    ("cell", "degrees"),
    [
        ("40°30'36\"E", 40.51),
        ("40º 30′ 36″ W", -40.51),
        ("W040°30.6'", -40.51),
        ("40 30 36,0 W", -40.51),
        ("40-30-36E", 40.51),
        ("-0:30:36", -0.51),
        ("40d30m36s", 40.51),
        ("-40.30.36.00", -40.51),
        ("0403036W", -40.51),
        ("40.51 W", -40.51),
        ("40.51°", 40.51),
    ],
)
def test_angles(read, cell, degrees):
    assert_allclose(read(f"lat\tlon\tv\n1\t{cell}\t3\n2\t5\t4\n").lon, [degrees, 5], rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lon,lat,v\n40°75'E,1,2\n", "line 2.*not a number"),
        ("lon,lat,v\n-40°E,1,2\n", "line 2.*not a number"),
        ("x,y,v\n40°N,3°W,2\n", "line 2.*x is the longitude"),
        ("x,y,v\n100E,50N,2\n", "line 2.*not a number"),
    ],
)
def test_what_is_no_angle_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "lat_deg,lat_min,lat_sec,ns,lon_deg,lon_min,lon_sec,ew\n40,30,0,S,0,7,30,W\n",
        "Lat_D,Lat_M,Lon_D,Lon_M\n-40,30,-0,7.5\n",
        "LAT_DEG,LON_DEG,LAT_MIN,LON_MIN\n-40,-0,30,7.5\n",
        "Lat Grad,Lat Minuten,Lon Grad,Lon Minuten\n-40,30,-0,7.5\n",
        "lat,NS,lon,EW\n40.5,S,0.125,W\n",
        "h1,lat,h2,lon\nS,40.5,W,0.125\n",
        "lat,lon,v,lat_dir,lon_dir\n40.5,0.125,1,S,W\n",
        "lat,lon,E/W\n-40.5,0.125,W\n",
        "Hemisphere,v,lon,lat\nSouth,1,-0.125,40.5\n",
        "X,Y,v\n0°07'30\"W,40°30'S,1\n",
    ],
)
def test_angles_in_several_columns_or_under_other_names(read, text):
    samples = read(text)
    x, y = axes_of(samples)
    assert (samples[x].item(), samples[y].item(), samples[y].units) == (
        -0.125,
        -40.5,
        "degrees_north",
    )


@pytest.mark.parametrize(
    "text",
    [
        "lon,lat,aspect\n3,40,S\n",
        "lon,lat,wind_dir\n3,40,W\n",
        "lon,lat,lon_min,lon_max,lat_min,lat_max\n3,40,2.5,3.5,39.5,40.5\n",
        "lon,lat,min,max\n3,40,2.5,3.5\n",
    ],
)
def test_other_columns_are_no_parts_of_angles(read, text):
    samples = read(text)
    assert (samples.lon.item(), samples.lat.item()) == (3, 40)


@pytest.mark.parametrize("minutes", ["30'", "75"])
def test_minutes_that_cannot_be_added_are_pointed_out(read, minutes):
    with pytest.warns(KrigingWarning, match="'lat_min' seems to hold minutes"):
        read(f"lat_deg,lat_min,lon_deg,lon_min\n40,{minutes},3,45\n")


def test_decimal_degrees_win_over_packed_ones():
    packed = {"lat_va": 385659.2 + NOISE[0], "long_va": 770739.5 + NOISE[1]}
    assert axes_in(**packed, dec_lat_va=LAT, dec_long_va=LON) == ("dec_long_va", "dec_lat_va")


def test_packed_degrees_are_not_taken_for_metres_in_silence():
    with pytest.warns(KrigingWarning, match="too large for degrees"):
        axes_in(lat_va=385659.2 + NOISE[0], long_va=770739.5 + NOISE[1])


def test_a_northing_beside_x_and_y_is_pointed_out():
    with pytest.warns(KrigingWarning, match="y='Northing'"):
        axes_in(X=EAST % 1e4, Y=NOISE[0], Northing=NORTH % 1e4)


def test_doubtful_hemispheres_are_pointed_out(read):
    with pytest.warns(KrigingWarning, match="made negative"):
        assert read("Lat,Lon (°W),v\n40,3,1\n")["Lon (°W)"].item() == -3
    with pytest.warns(KrigingWarning, match="O was taken for west"):
        assert read("lat,lon,v\n40°N,3°O,1\n").lon.item() == -3


def test_to_crs():
    frame = pd.DataFrame({"lon": LON, "lat": LAT, "z": NOISE[0], "v": NOISE[1]})
    projected = read_samples(frame, to_crs=32632)
    assert (axes_of(projected), find_crs(projected).to_epsg()) == (("x", "y", "z"), 32632)
    assert_allclose([projected.x, projected.y, projected.z], [EAST, NORTH, NOISE[0]], rtol=1e-12)
    assert projected.x.attrs == {"axis": "X"}

    back = read_samples(pd.DataFrame({"Este": EAST, "Norte": NORTH}), crs=32632, to_crs=4326)
    assert_allclose([back.lon, back.lat], [LON, LAT], rtol=1e-12)
    assert back.lat.units == "degrees_north"


def test_to_crs_of_stations_and_of_lazy_kilometres(read, tmp_path):
    text = f"id,date,lon,lat,v\nA,2024-01-01,{LON[0]},{LAT[0]},1\nA,2024-01-02,,,2\n"
    stations = read(text, station="id", time="date", to_crs=32632)
    assert_allclose(stations.x, EAST[:1], rtol=1e-12)

    km = {"units": "km"}
    points = xr.Dataset(coords={"x": ("obs", EAST / 1000, km), "y": ("obs", NORTH / 1000, km)})
    points.to_zarr(tmp_path / "points.zarr", consolidated=False)
    lazy = read_samples(tmp_path / "points.zarr", crs=32632, to_crs=4326, chunks=7)
    assert_array_equal(lazy.x.chunks, [[7, 7, 7, 7, 2]])
    assert_allclose([lazy.x, lazy.y], [LON, LAT], rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y,v\n1,2,3\n", {}, "Pass crs= too"),
        ("x,v\n1,2\n", {"x": "x", "crs": 4326}, "a line or a grid"),
        ("lon,lat,v\n1,200,3\n", {}, r"\(1, 200\) cannot be converted"),
        ("lon,lat,v\n1,2,3\n", {"to_crs": "nowhere"}, "to_crs='nowhere'"),
    ],
)
def test_to_crs_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **{"to_crs": 32632, **options})
