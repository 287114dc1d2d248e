"""The steps of ``xkrige grid``, ``simulate``, ``variogram``, ``validate`` and ``drift``."""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

import xarray as xr

import xkrige as xk
from xkrige.calls.covariate_sources import covariate_variables
from xkrige.calls.destination import Destination
from xkrige.calls.gridding import checked_call
from xkrige.calls.zarr_options import ZarrOptions
from xkrige.cli.covariate_flags import external_from_flags, rasters_from_flags
from xkrige.cli.flags import (
    FOLD_FLAGS,
    SAMPLE_FLAGS,
    VARIOGRAM_FLAGS,
    Keywords,
    stated_keywords,
)
from xkrige.cli.literals import parse_literal
from xkrige.cli.method_flags import method_from_flags
from xkrige.cli.model_text import parse_model
from xkrige.cli.output_paths import prepare_outputs
from xkrige.cli.reader_flags import samples_from_flags
from xkrige.cli.result_summary import describe_sample_counts, describe_sizes, print_info
from xkrige.cli.target_flags import has_target_flags, mask_from_flags, target_from_flags
from xkrige.cli.time_flags import has_time_axis, time_name
from xkrige.errors import InputError, optional_module
from xkrige.io.metadata import read_record
from xkrige.io.names import simplified
from xkrige.io.samples import SampleOptions
from xkrige.models.durations import as_time_lags
from xkrige.storing.csv_writing import write_csv, write_table
from xkrige.system.limits import LimitsLike, checked_limits
from xkrige.system.realizations import Realizations, checked_realizations

_QUANTITIES = {"block": xk.Block(), "gradient": xk.Gradient(), "mean": xk.Mean()}
_SCHEDULER_TIMEOUT_SECONDS = 10
_FIGURE_DPI = 130
_format_number = "{:.6g}".format


def run_command(options: Namespace) -> None:
    """Do what the parsed command line asks for."""
    if options.command == "info":
        print_info(options.store)
        return
    options.space_time = has_time_axis(options)
    prepare_outputs(options)
    with _connect(options.scheduler):
        samples = samples_from_flags(options)
        name = _variable_name(samples, options.value)
        if options.command in ("grid", "simulate"):
            _run_grid(options, samples, name)
        elif options.command == "variogram":
            _run_variogram(options, samples, name)
        elif options.command == "drift":
            _run_drift(options, samples, name)
        else:
            _run_validate(options, samples, name)


def _zarr_options(options: Namespace) -> ZarrOptions:
    stated = ZarrOptions(zarr_format=options.zarr_format)
    if options.compression is None:
        return stated
    return replace(
        stated, compression=None if options.compression == "none" else options.compression
    )


def _run_grid(options: Namespace, samples: xr.Dataset, name: str) -> None:
    destination = Destination(
        options.output, options.overwrite, not options.quiet, _zarr_options(options)
    )
    realizations = _realizations(options) if options.command == "simulate" else None
    method = method_from_flags(options)
    target = target_from_flags(options, samples, covariate_variables(method))
    call = checked_call(
        samples,
        name,
        target,
        method,
        SampleOptions(**_sample_keywords(options, samples)),
        quantity=_QUANTITIES.get(options.quantity),
        mask=mask_from_flags(options, samples, name, target),
        variance=not options.no_variance if realizations is None else options.variance,
        realizations=realizations,
        limits=_limits(options),
        diagnostics=options.diagnostics,
        dtype=options.dtype,
    )
    run = destination.run_of_call(call)
    _report_fit(run.result, options.save_method)
    stored = destination.write(run)
    print(f"wrote {options.output} ({describe_sizes(run.result)})")
    # The samples' dots would hide the stripes that a hillshade is there to show.
    marked = None if options.hillshade else samples
    _draw(stored, options.plot, samples=marked, hillshade=options.hillshade)


def _realizations(options: Namespace) -> Realizations:
    count = 1 if options.realizations is None else options.realizations
    from_zero = checked_realizations(count, options.seed or 0)
    first = options.first or 0
    if first < 0:
        raise InputError(f"--first must be 0 or more, not {first}.")
    return checked_realizations([first + number for number in from_zero.numbers], from_zero.seed)


def _run_variogram(options: Namespace, samples: xr.Dataset, name: str) -> None:
    model = None if options.model is None else parse_model(options.model)
    keywords = stated_keywords(options, VARIOGRAM_FLAGS) | _sample_keywords(options, samples)
    keywords["external"] = external_from_flags(options)
    variogram = samples.krige.variogram(name, **keywords)
    table = _with_lags_in_days(variogram).to_dataframe().reset_index()
    print(table.to_string(index=False, float_format=_format_number))
    if options.output:
        write_table(table, options.output)
    # A cross-variogram is fitted only on request.
    if model is not None or not options.other:
        model = xk.fit_variogram(variogram, model)
        print(f"model: {model!r}")
    _draw(variogram, options.plot, model=model)


def _with_lags_in_days(variogram: xr.Dataset) -> xr.Dataset:
    """A table's lags in time are numbers, as other programs can read them."""
    if "time_lag" not in variogram.coords:
        return variogram
    lags = {name: variogram[name] for name in ("time_lag", "time_difference")}
    return variogram.assign({name: (lag.dims, as_time_lags(lag)) for name, lag in lags.items()})


def _run_validate(options: Namespace, samples: xr.Dataset, name: str) -> None:
    method = method_from_flags(options)
    fold_keywords = stated_keywords(options, FOLD_FLAGS)
    if options.space_time and options.station and options.folds == "station":
        fold_keywords["folds"] = _variable_name(samples, options.station)
    elif options.folds is not None:
        fold_keywords["folds"] = _name_or_literal(samples, options.folds)
    if has_target_flags(options):
        lacking = [key for key in covariate_variables(method) if key not in samples.variables]
        target = target_from_flags(options, samples, lacking)
        fold_keywords |= {"target": target, "mask": mask_from_flags(options, samples, name, target)}
    validation = samples.krige.cross_validate(
        name,
        method,
        limits=_limits(options),
        **fold_keywords,
        **_sample_keywords(options, samples),
    )
    _report_fit(validation, options.save_method)
    print(xk.scores(validation).to_string(float_format=_format_number))
    if options.output:
        write_csv(validation, Path(options.output))
    _draw(validation, options.plot)


def _run_drift(options: Namespace, samples: xr.Dataset, name: str) -> None:
    drift = xk.drift(
        samples, name, method_from_flags(options), **_sample_keywords(options, samples)
    )
    _report_fit(drift, options.save_method)
    table = drift.to_dataframe(dim_order=drift.coefficient.dims).reset_index()
    print(table.to_string(index=False, float_format=_format_number))
    if options.output:
        write_table(table, options.output)


def _connect(scheduler_address: str | None) -> AbstractContextManager[object]:
    """A client that sends the work to a Dask cluster, if there is an address."""
    if scheduler_address is None:
        return nullcontext()
    distributed = optional_module("distributed", "cluster", "--scheduler")
    try:
        return distributed.Client(scheduler_address, timeout=_SCHEDULER_TIMEOUT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler_address!r} ({error})."
        ) from error


def _variable_name(samples: xr.Dataset, typed_name: str) -> str:
    """A header may be typed in any case, and without its padding or unit."""
    if typed_name in samples.variables:
        return typed_name
    matches = [name for name in samples.variables if simplified(name) == simplified(typed_name)]
    return str(matches[0]) if len(matches) == 1 else typed_name


def _name_or_literal(samples: xr.Dataset, text: str) -> object:
    """A column's name wins over the number that it may also spell."""
    return text if text in samples.variables else parse_literal(text)


def _limits(options: Namespace) -> LimitsLike | None:
    if options.limits is None:
        return None
    return checked_limits(
        [None if end.lower() == "none" else parse_literal(end) for end in options.limits]
    )


def _sample_keywords(options: Namespace, samples: xr.Dataset) -> Keywords:
    keywords = stated_keywords(options, SAMPLE_FLAGS)
    if options.error_variance is not None:
        keywords["error_variance"] = _name_or_literal(samples, options.error_variance)
    if options.space_time:
        keywords["time"] = time_name(options, samples)
    return keywords | {"covariates": rasters_from_flags(options)}


def _report_fit(result: xr.Dataset, method_path: str | None) -> None:
    """Print the samples' counts and the fitted method, and save the method if there is a path."""
    method = result.krige.method
    print(f"samples: {describe_sample_counts(read_record(result.attrs)['samples'])}")
    print(f"method: {method!r}", flush=True)
    if method_path:
        Path(method_path).write_text(method.to_json() + "\n", encoding="utf-8")


def _draw(dataset: xr.Dataset, figure_path: str | None, **overlays: object) -> None:
    if figure_path:
        dataset.krige.plot(**overlays).savefig(figure_path, dpi=_FIGURE_DPI)
        print(f"drew {figure_path}")
