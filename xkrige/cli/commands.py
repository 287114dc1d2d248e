"""What each command does: read files, call the accessor, print and save."""

import contextlib
import re
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr

import xkrige as xk
from xkrige.calls.saving import Destination
from xkrige.cli import arguments
from xkrige.cli.method_flags import given, literal, method_of, parse_model
from xkrige.errors import optional_module
from xkrige.io.metadata import ATTRIBUTE, read_record
from xkrige.io.names import simplified
from xkrige.models.values import decode
from xkrige.storing.files import check_file, file_kind, write_csv, write_table

_FLAGS = {*arguments.READER_FLAGS, *arguments.SAMPLE_FLAGS, "overwrite", "spacing"}


def in_flags(message: Any) -> str:
    """One line, in which the library's ``crs=`` is the command's ``--crs``."""

    def as_flag(match: re.Match[str]) -> str:
        if match[1] not in _FLAGS:
            return match[0]
        if match[2] in ("True", "False"):
            return f"--{'no-' * (match[2] == 'False')}{match[1]}"
        words = (
            (match[2] or "").strip("[]()").replace(", ", " ")
            if (match[2] or "")[:1] != "'"
            else match[2]
        )
        return f"--{match[1].replace('_', '-')} {words}".strip()

    text = " ".join(str(message).split())
    return re.sub(
        r"(?<![\w(])([a-z_]+)=(True|False|\[[^\]]*\]|\([^)]*\)|'[^']*')?(?!\d)", as_flag, text
    )


def run(options: Namespace) -> None:
    if options.command == "info":
        _info(options.store)
        return
    _check_outputs(options)
    with _cluster(options.scheduler):
        samples = xk.read_samples(options.samples, **given(options, arguments.READER_FLAGS))
        keywords = given(options, arguments.SAMPLE_FLAGS)
        if "error_variance" in keywords and keywords["error_variance"] not in samples.variables:
            keywords["error_variance"] = literal(keywords["error_variance"])
        command = {"grid": _grid, "variogram": _variogram, "validate": _validate}[options.command]
        command(options, samples, _column(samples, options.value), keywords)


def _column(samples: xr.Dataset, name: str) -> Any:
    """A header may be typed in any case, and without its padding or unit."""
    alike = [own for own in samples.variables if simplified(own) == simplified(name)]
    return alike[0] if len(alike) == 1 and name not in samples.variables else name


def _check_outputs(options: Namespace) -> None:
    inputs = [options.samples, getattr(options, "like", None), getattr(options, "mask", None)]
    outputs = [
        path
        for path in (options.output, options.plot, getattr(options, "save_method", None))
        if path
    ]
    for place, path in enumerate(outputs):
        if Path(path).resolve() in [Path(own).resolve() for own in inputs + outputs[:place] if own]:
            raise xk.InputError(f"{path!r} is an input, or another output. Write somewhere else.")
        if path != options.output and not Path(path).parent.is_dir():
            Path(path).parent.mkdir(parents=True)
    if options.output and options.command != "grid":
        if file_kind(options.output) != "csv":
            raise xk.InputError(
                f"{options.command} writes a table. End {options.output!r} in .csv."
            )
        check_file(options.output, options.overwrite)
    if options.plot:
        optional_module("matplotlib", "plot", "--plot").use("agg")
        if Path(options.plot).suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
            raise xk.InputError(f"--plot {options.plot!r} must end in .png, .pdf, .svg or .jpg.")


def _cluster(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    distributed = optional_module("distributed", "cluster", "--scheduler")
    try:
        return distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise xk.InputError(f"No Dask scheduler answers at {address!r} ({error}).") from error


def _like(path: str, covariates: tuple[str, ...]) -> xr.Dataset:
    if not Path(path).exists() and "://" not in path:
        raise xk.InputError(f"--like {path!r} does not exist.")
    if file_kind(path) != "geotiff":
        return xk.read_samples(
            path, chunks="auto" if file_kind(path) == "netcdf" or Path(path).is_dir() else None
        )
    raster = optional_module("rioxarray", "gis", "Reading a GeoTIFF").open_rasterio(
        path, masked=True, chunks=True
    )
    described = raster.attrs.get("long_name", ())
    described = [described] if isinstance(described, str) else list(described)
    # Bands are covariates by their descriptions, or else in their order.
    names = described if described and set(covariates) <= set(described) else covariates
    bands = {
        name: raster.isel(band=i, drop=True) for i, name in enumerate(names[: raster.sizes["band"]])
    }
    return xr.Dataset(bands, raster.drop_vars("band").coords)


def _target(options: Namespace, samples: xr.Dataset, method: Any) -> xr.Dataset:
    spacing = options.spacing and (
        options.spacing[0] if len(options.spacing) == 1 else options.spacing
    )
    if options.bounds is None:
        if options.like:
            return _like(options.like, getattr(method, "_covariates", ()))
        return samples.krige.grid(spacing, coords=options.coords)
    covering = samples.krige.grid(shape=2, coords=options.coords)
    edges = list(zip(options.bounds[::2], options.bounds[1::2], strict=False))
    if (
        not spacing
        or len(options.bounds) != 2 * len(covering.dims)
        or any(a >= b for a, b in edges)
    ):
        raise xk.InputError(
            "--bounds needs --spacing, and each axis's least then greatest: XMIN XMAX YMIN YMAX."
        )
    made = xk.grid(*edges, spacing=spacing)
    axes = {
        own: (own, made[axis].values, covering[own].attrs | made[axis].attrs)
        for own, axis in zip(covering.dims, "xyz", strict=False)
    }
    return covering.drop_dims(list(axes)).assign_coords(axes)


def _grid(options: Namespace, samples: xr.Dataset, name: str, keywords: dict[str, Any]) -> None:
    destination, method = (
        Destination(options.output, options.overwrite, not options.quiet),
        method_of(options),
    )
    target, mask, is_hull = _target(options, samples, method), None, options.mask == "hull"
    if options.mask or options.max_distance is not None:
        shapes = {
            "polygon": None if is_hull else options.mask,
            "hull": is_hull,
            "distance": options.max_distance,
        }
        mask = samples.krige.mask(target, name=name, coords=options.coords, **shapes)
    result = samples.krige(
        name,
        target,
        method,
        quantity=options.quantity and getattr(xk, options.quantity.title())(),
        mask=mask,
        diagnostics=options.diagnostics,
        dtype=options.dtype,
        chunks=destination.tiles() or "auto",
        **keywords,
    )
    _report(options, result)
    stored = destination.write(result)
    print(f"wrote {options.output} ({_sizes(result)})")
    _draw(options, stored, samples=samples)


def _variogram(
    options: Namespace, samples: xr.Dataset, name: str, keywords: dict[str, Any]
) -> None:
    template = None if options.model is None else parse_model(options.model)
    variogram = samples.krige.variogram(
        name, **given(options, arguments.VARIOGRAM_FLAGS), **keywords
    )
    frame = variogram.to_dataframe().reset_index()
    print(frame.to_string(index=False, float_format="{:.6g}".format))
    if options.output:
        write_table(frame, options.output)
    model = None if options.other and template is None else xk.fit_variogram(variogram, template)
    if model is not None:
        print(f"model: {model!r}")
    _draw(options, variogram, model=model)


def _validate(options: Namespace, samples: xr.Dataset, name: str, keywords: dict[str, Any]) -> None:
    folds = options.folds if options.folds in (None, *samples.variables) else literal(options.folds)
    cv = samples.krige.cross_validate(
        name,
        method_of(options),
        folds=folds,
        exclude_radius=options.exclude_radius,
        block_size=options.block_size,
        **keywords,
    )
    _report(options, cv)
    print(xk.scores(cv).to_string(float_format="{:.6g}".format))
    if options.output:
        write_csv(cv, Path(options.output))
    _draw(options, cv)


def _report(options: Namespace, result: xr.Dataset) -> None:
    print(
        f"samples: {_counts(read_record(result.attrs))}\nmethod: {result.krige.method!r}",
        flush=True,
    )
    if options.save_method:
        Path(options.save_method).write_text(result.krige.method.to_json() + "\n", encoding="utf-8")


def _counts(record: dict[str, Any]) -> str:
    return ", ".join(f"{count:,} {word}" for word, count in record["samples"].items() if count)


def _sizes(result: xr.Dataset) -> str:
    return ", ".join(f"{dim}: {size}" for dim, size in result.estimate.sizes.items())


def _draw(options: Namespace, dataset: xr.Dataset, **extras: Any) -> None:
    if options.plot:
        dataset.krige.plot(**extras).savefig(options.plot, dpi=130)
        print(f"drew {options.plot}")


def _opened(path: str) -> xr.Dataset:
    if file_kind(path) == "netcdf":
        try:
            return xr.open_dataset(path, chunks={})
        except ValueError as error:
            raise xk.InputError(f"{path!r} is not a netCDF file that can be read.") from error
    if file_kind(path) != "geotiff":
        return xk.open_result(path)
    raster = optional_module("rioxarray", "gis", "Reading a GeoTIFF").open_rasterio(
        path, chunks=True
    )
    return raster.to_dataset(name="estimate").assign_attrs(
        {k: v for k, v in raster.attrs.items() if k == ATTRIBUTE}
    )


def _info(path: str) -> None:
    from xkrige.io.crs import find_crs

    result = _opened(path)
    record, crs = read_record(result.attrs, repr(path)), find_crs(result)
    lines = {
        "variable": record["variable"],
        "sizes": _sizes(result) if "estimate" in result else dict(result.sizes),
        "holds": ", ".join(record.get("variables", ())),
        "crs": crs and crs.name,
        "method": decode(record["method"]),
        "quantity": decode(record["quantity"]) or "the value at each cell's centre",
        "samples": _counts(record),
        "written by": f"xkrige {record['library_version']}, format {record['format_version']}",
    }
    sys.stdout.writelines(f"{label}: {value}\n" for label, value in lines.items() if value)
