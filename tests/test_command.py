"""The command line."""

import json
import logging
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rasterio.shutil
import xarray as xr
import zarr
from support import MODEL, REFERENCE, assert_same_bits

import xkrige as xk
from xkrige.cli import commands, main
from xkrige.tiling import partition

plt.switch_backend("agg")
SPHERICAL = "--model 'nugget(0.05) + spherical(sill=0.59, range=900)'"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("meuse.csv", "meuse_targets.csv"):
        shutil.copy(REFERENCE / name, name)

    def command(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        return capsys.readouterr()

    yield command
    plt.close("all")


def test_a_figure_is_shaded_on_request(run):
    line = f"grid meuse.csv --value log_zinc --spacing 200 {SPHERICAL} -o a.csv --overwrite"
    assert "--plot" in run(f"{line} --hillshade", status=1).err
    run(f"{line} --plot plain.png")
    run(f"{line} --plot shaded.png --hillshade")
    assert (plt.imread("plain.png") != plt.imread("shaded.png")).mean() > 0.05


def test_grid_prints_its_fit_and_info_repeats_it(run, tmp_path):
    printed = run(
        "grid meuse.csv --value Zinc --spacing 80 --crs EPSG:28992 -o a.zarr --plot a.png "
        "--save-method m.json"
    )
    stored, ds = xk.open_result("a.zarr"), xk.read_samples("meuse.csv")
    assert_same_bits(stored, ds.krige("zinc", ds.krige.grid(80)))
    assert repr(stored.krige.method) in printed.out
    assert "100%" in printed.err
    assert plt.imread("a.png").std() > 0
    run("grid meuse.csv --value zinc --like a.zarr --method-json m.json -o a.tif")
    run("grid meuse.csv --value zinc --like a.tif --method-json a.zarr -o a.nc")
    assert_same_bits(xr.load_dataset("a.nc").sortby("y"), stored)
    for path in ("a.zarr", "a.tif", "a.nc"):
        assert all(
            words in run(f"info {path}").out for words in (repr(stored.krige.method), "Amersfoort")
        )


@pytest.mark.parametrize(
    ("method", "description"),
    [
        (
            {"type": "mine.Smoother", "widths": [1, 2.5], "model": json.loads(MODEL.to_json())},
            f"mine.Smoother(widths=(1, 2.5), model={MODEL!r})",
        ),
        (
            {
                "type": "Ordinary",
                "model": {
                    "type": "Nested",
                    "structures": [{"type": "Nugget", "sill": 1}, {"type": "mine.Wave", "sill": 2}],
                },
                "search": None,
            },
            "Ordinary(model=Nugget(sill=1) + mine.Wave(sill=2))",
        ),
    ],
    ids=["method", "structure"],
)
def test_info_describes_classes_that_are_not_defined(run, method, description):
    run("grid meuse.csv --value zinc --spacing 400 --method nearest -o a.zarr")
    attributes = zarr.open_group("a.zarr").attrs
    attributes["xkrige"] = json.dumps(json.loads(attributes["xkrige"]) | {"method": method})
    assert f"method: {description}\n" in run("info a.zarr").out


@pytest.mark.parametrize("saved", [MODEL + MODEL, xk.Ordinary(MODEL + MODEL)])
def test_a_method_or_model_may_be_typed_as_json(run, saved):
    printed = run(f"validate meuse.csv --value zinc --method-json '{saved.to_json()}'").out
    assert f"method: Ordinary(model={MODEL + MODEL!r}" in printed


def test_points_search_and_model_flags_give_gstats_answer(run):
    run(
        f"grid meuse.csv --value log_zinc --like meuse_targets.csv {SPHERICAL} --max-points 12 "
        "--min-points 4 --radius 300 -o a.csv"
    )
    expected = pd.read_csv(REFERENCE / "expected" / "ordinary_radius.csv")
    np.testing.assert_allclose(pd.read_csv("a.csv")[["estimate", "variance"]], expected, atol=1e-7)


def test_method_target_and_mask_flags(run):
    run(
        "grid meuse.csv --value zinc --method inverse-distance --power 3 --set smoothing=5 "
        "--spacing 100 --bounds 178000 182000 329000 334000 --mask hull --max-distance 150 "
        "--dtype float32 -o a.zarr"
    )
    ds, grid = (
        xk.read_samples("meuse.csv"),
        xk.grid((178000, 182000), (329000, 334000), spacing=100),
    )
    mask = ds.krige.mask(grid, hull=True, distance=150)
    assert_same_bits(
        xk.open_result("a.zarr"),
        ds.krige("zinc", grid, xk.InverseDistance(3, 5), mask=mask, dtype="float32"),
    )


def test_a_raster_is_a_covariate(run):
    ds = xk.read_samples("meuse.csv")
    ds.krige("dist", ds.krige.grid(200), xk.Nearest(), store="dist.tif")
    run(
        f"grid meuse.csv --value log_zinc --like dist.tif --drift 0 --external dist {SPHERICAL} "
        "-o a.zarr"
    )
    stored = xk.open_result("a.zarr")
    target = stored.assign(dist=ds.krige("dist", stored, xk.Nearest()).estimate)
    assert_same_bits(stored, ds.krige("log_zinc", target, stored.krige.method))


def test_flags_for_the_variance_scale_matched_folds_and_residuals(run):
    ds = xk.read_samples("meuse.csv")
    grid = ds.krige.grid(100)
    flags = f"{SPHERICAL} --max-points 9 --variance-scale local --spacing 100 --mask hull"
    run(f"validate meuse.csv --value log_zinc {flags} --folds 4 -o c.csv --save-method m.json")
    method = xk.from_json(Path("m.json").read_text())
    assert method.variance_scale == "local"
    mask = ds.krige.mask(grid, hull=True)
    expected = ds.krige.cross_validate("log_zinc", method, folds=4, target=grid, mask=mask)
    np.testing.assert_allclose(pd.read_csv("c.csv").zscore, expected.zscore)
    run("variogram meuse.csv --value log_zinc --external sqrt_dist -o v.csv")
    expected = ds.krige.variogram("log_zinc", external="sqrt_dist")
    np.testing.assert_allclose(pd.read_csv("v.csv").semivariance, expected.semivariance)


def test_variogram_and_validate(run):
    assert (
        "Spherical"
        in run(
            "variogram meuse.csv --value log_zinc --lag 100.01 --max-lag 1500.15 -o v.csv --plot "
            "v.png"
        ).out
    )
    np.testing.assert_allclose(
        pd.read_csv("v.csv").semivariance,
        pd.read_csv(REFERENCE / "expected" / "variogram.csv").semivariance,
    )
    assert (
        "rmse"
        in run(
            f"validate meuse.csv --value log_zinc {SPHERICAL} --max-points 24 -o c.csv --plot c.png"
        ).out
    )
    np.testing.assert_allclose(
        pd.read_csv("c.csv").zscore,
        pd.read_csv(REFERENCE / "expected" / "leave_one_out.csv").zscore,
        atol=1e-7,
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--value zink", "'zinc'"),
        ("--model 'print(1)'", "--model"),
        ("--model 'spherical(sill=-1)'", "sill"),
        ("--model 'spherical(sill=1, sill=2)'", "twice"),
        ("--model 'spherical(sill=1)(range=2)'", "not a sum"),
        ("--model 'nugget + -spherical'", "not a sum"),
        ("--model 'spherical(**x)'", "**"),
        pytest.param(f"--model 'nugget({'9' * 400})'", "too large", id="a huge number"),
        pytest.param(f"--model 'nugget({'-' * 9000}1)'", "too deeply", id="deep nesting"),
        ("--set 'model={[]}'", "model"),
        (f"--method-json '{xk.Search().to_json()}'", "a method or a model"),
        ("--method magic", "ordinary"),
        ("--power 2", "takes no power"),
        ("--like nowhere.tif", "does not exist"),
        ("--method-json meuse.csv", "JSON"),
        ("--crs nonsense", "--crs"),
        ("--plot a.doc", ".png"),
        ("-o meuse.csv --overwrite", "input"),
        ("--max-points many", "--max-points must"),
        ("--spacing 1e-9", "cells"),
        ("--mask meuse_targets.csv", "polygon"),
        ("--bounds 0 1", "--spacing"),
        ("--no-z --z elev", "--no-z cannot go with --z"),
        ("--method cokriging", "needs --secondary,"),
        ("--method nearest --seamless", "Give it --max-points or --radius"),
        ("--method-json nowhere.json", "No such file or directory: 'nowhere.json'."),
    ],
)
def test_a_mistake_is_one_line(run, flags, words):
    error = run(f"grid meuse.csv --value zinc -o a.zarr {flags}", status=1).err
    assert error.count("\n") == 1
    assert words in error


def test_help_and_import_do_not_load_numba():
    process = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "xkrige", "grid", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert "--spacing" in process.stdout
    assert "xkrige.cli" in imported
    assert "numba" not in imported


def test_a_warning_is_one_line(run, tmp_path):
    rows = "".join(f"{i},{i * i % 7},{i % 5}\n" for i in range(20))
    (tmp_path / "coded.csv").write_text(f"x,y,v\n{rows}3,3,-9999\n")
    printed = run("validate coded.csv --value v --method nearest").err
    assert printed.startswith("xkrige: warning: ")
    assert printed.count("\n") == 1
    assert "--missing" in printed


@pytest.mark.parametrize(
    ("flags", "search"),
    [("--seamless 40", xk.Seamless(40)), ("--radius 900", xk.Search(radius=900))],
)
def test_the_flags_choose_the_kind_of_search(run, flags, search):
    run(f"grid meuse.csv --value log_zinc --spacing 200 {SPHERICAL} {flags} -o a.zarr")
    assert xk.open_result("a.zarr").krige.method.search == search


def test_seamless_may_leave_out_its_size_but_takes_no_flags_of_a_search(run):
    line = f"validate meuse.csv --value log_zinc {SPHERICAL} --seamless"
    assert "Seamless(max_points=" in run(line).out
    assert (
        "cannot go with --max-points, --radius." in run(f"{line} --radius 9 --max-points 9", 1).err
    )
    assert "--seamless must be" in run(f"{line} 0", 1).err


@pytest.mark.parametrize("output", ["a.zarr", "a.nc", "a.tif"])
def test_the_variance_may_be_left_out(run, output):
    run(
        f"grid meuse.csv --value log_zinc --spacing 200 {SPHERICAL} --no-variance -o {output} "
        "--plot a.png"
    )
    assert "holds: estimate, status\n" in run(f"info {output}").out


TABLE = pd.DataFrame({"x": [0, 9, 0, 9], "y": [0, 0, 9, 9], "v": [1.0, 2, 3, 4]})
NEAREST = "--value v --method nearest --quiet -o a.csv"


@pytest.mark.parametrize(
    ("typed", "delimiter"), [(r"'\t'", "\t"), ("tab", "\t"), ("'\t'", "\t"), ("space", " ")]
)
def test_a_delimiter_may_be_named(run, typed, delimiter):
    TABLE.to_csv("table.txt", sep=delimiter, index=False)
    run(f"grid table.txt --like table.txt --delimiter {typed} {NEAREST}")
    assert pd.read_csv("a.csv").estimate.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(("sheet", "first"), [("0", 1), ("2", 21), ("1", 21), ("second", 11)])
def test_a_sheet_is_found_by_its_name_and_else_by_its_number(run, sheet, first):
    with pd.ExcelWriter("book.xlsx") as book:
        for number, name in enumerate(["first", "second", "1"]):
            TABLE.assign(v=TABLE.v + 10 * number).to_excel(book, sheet_name=name, index=False)
    run(f"grid book.xlsx --sheet {sheet} --spacing 3 {NEAREST}")
    assert pd.read_csv("a.csv").estimate.min() == first


@pytest.mark.parametrize("flags", ["--no-z", "--z none"])
def test_a_column_called_z_need_not_be_an_axis(run, flags):
    TABLE.assign(z=[0, 90, 0, 90]).to_csv("samples.csv", index=False)
    pd.DataFrame({"x": [1], "y": [1], "z": [90]}).to_csv("points.csv", index=False)
    line = f"grid samples.csv --like points.csv {NEAREST} --overwrite"
    run(line)
    assert pd.read_csv("a.csv").estimate.tolist() == [2]
    run(f"{line} {flags}")
    assert pd.read_csv("a.csv").estimate.tolist() == [1]


@pytest.mark.parametrize("names", [["XC", "YC", "ZC"], ["East", "North", "Z"]])
def test_a_block_model_has_its_own_names_for_the_axes(run, names):
    TABLE.assign(RL=[0, 90, 0, 90]).to_csv("samples.csv", index=False)
    pd.DataFrame([[1, 1, 90], [1, 1, 0]], columns=names).to_csv("blocks.csv", index=False)
    run(f"grid samples.csv --z RL --like blocks.csv {NEAREST}")
    assert pd.read_csv("a.csv").estimate.tolist() == [2, 1]


@pytest.mark.parametrize("name", ["zones.asc", "zones.tif"])
def test_a_raster_with_no_name_gives_the_domains(run, name):
    TABLE.assign(zone=[7, 8, 9, 9]).to_csv("samples.csv", index=False)
    Path("zones.asc").write_text("ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n8 7\n")
    rasterio.shutil.copy("zones.asc", "zones.tif")
    run(f"grid samples.csv --domains zone --like {name} {NEAREST}")
    assert pd.read_csv("a.csv").estimate.tolist() == [2, 1]


def test_the_names_of_the_axes_serve_a_table_of_points_too(run):
    TABLE.rename(columns={"x": "p", "y": "q"}).to_csv("table.csv", index=False)
    run(f"grid table.csv --like table.csv --x p --y q {NEAREST}")
    assert pd.read_csv("a.csv").estimate.tolist() == [1, 2, 3, 4]


def test_other_libraries_are_silent_and_a_failure_has_no_traceback(run, monkeypatch):
    def fail(_):
        warnings.warn("chunks=True is deprecated", FutureWarning, stacklevel=1)
        logging.getLogger("library").error("a log line")
        raise ZeroDivisionError("division by zero")

    monkeypatch.setattr(commands, "run_command", fail)
    monkeypatch.setattr(logging.root, "handlers", [])
    (line,) = run("info a.zarr", status=1).err.splitlines()
    assert line.startswith("xkrige: error: ")
    assert "division by zero" in line
    monkeypatch.setenv("XKRIGE_TRACEBACK", "1")
    with pytest.raises(ZeroDivisionError):
        run("info a.zarr")


def test_chunks_leave_the_samples_on_disk(run, monkeypatch):
    pd.read_csv("meuse.csv").to_parquet("meuse.parquet")
    flags = f"--value log_zinc --spacing 200 {SPHERICAL}"
    run(f"grid meuse.parquet {flags} -o loaded.zarr")
    monkeypatch.delattr(partition, "_arrange_in_memory")
    run(f"grid meuse.parquet {flags} --chunks 50 -o lazy.zarr")
    assert_same_bits(xk.open_result("lazy.zarr"), xk.open_result("loaded.zarr"))
    assert "--chunks" in run(f"grid meuse.csv {flags} --chunks auto -o no.zarr", 1).err
