"""The command line."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from support import MODEL, REFERENCE, assert_same_bits

import xkrige as xk
from xkrige.cli import main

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
        ("--max-points many", "max_points"),
        ("--spacing 1e-9", "cells"),
        ("--mask meuse_targets.csv", "polygon"),
        ("--bounds 0 1", "--spacing"),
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
