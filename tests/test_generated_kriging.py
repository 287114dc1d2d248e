"""Generated combinations of every option: each matches a dense solve, or keeps an invariance.

``pytest --hypothesis-show-statistics`` shows how many cases compared numbers, and of which methods.
"""

import re
from collections import defaultdict
from contextlib import contextmanager

import numpy as np
import pytest
import support
import xarray as xr
from cases import SAMPLE_DOMAINS, covariates_of, polygons_around_cells
from dense_kriging import (
    DenseKriging,
    NoEstimate,
    Undecided,
    assess_weights,
    read_cells,
    read_observations,
)
from hypothesis import HealthCheck, assume, event, given, reject, settings
from hypothesis import strategies as st
from strategies import (
    AROUND_THE_POLE,
    LINEAR_METHODS,
    METHODS,
    PLANES,
    SPHERES,
    cases,
    cases_for_polygons,
    cases_in_time,
    cases_with_classes,
    mixed_cases,
    one_of,
)
from support import Status

import xkrige as xk
from xkrige.tiling import regrouping, row_limits

# Many cases deserve a warning from xkrige, but none from another library.
pytestmark = pytest.mark.filterwarnings("error", "ignore::xkrige.KrigingWarning")

STATUSES_WITH_ESTIMATE = [Status.OK, Status.REGULARIZED, Status.NOT_CONVERGED]
ESTIMATES = ["estimate", "variance", "probability", "category_probability", "quantiles"]
TOLERANCE = 1e-6
# On the sphere a patch has one north for all its cells, where a dense solve has each cell's own.
FRAME_TOLERANCE = 0.1

# The only refusals of a supported combination: its samples are too few, or all on one line.
LACK_OF_SAMPLES = re.compile("no usable samples|on one line|terms: more than the|in one fold")

# These take a trend or a histogram from all the samples, a withheld one included.
METHODS_WITH_SUMMARY = [xk.Residual, xk.Indicator, xk.Probability, xk.Multigaussian, xk.Disjunctive]
EXPLAINED_METHODS = [xk.Ordinary, xk.Universal, xk.Simple, xk.Intrinsic, xk.Cokriging]


def examples(multiple):
    """Settings for this multiple of the active profile's number of examples."""
    return settings(
        max_examples=round(multiple * settings.default.max_examples),
        suppress_health_check=[
            *settings.default.suppress_health_check,
            HealthCheck.function_scoped_fixture,
        ],
    )


def for_each(kinds):
    """Hypothesis's draws come in runs of near copies, so a short search could miss a method."""
    return pytest.mark.parametrize("kind", kinds, ids=lambda kind: kind.__name__)


@pytest.fixture(scope="module")
def outcomes(request):
    """For each test, whether each case had numbers to compare. Most cases must."""
    by_test = defaultdict(list)
    failures_before = request.session.testsfailed
    yield by_test
    # Shrinking a failure draws ever emptier cases, which say nothing about the strategies.
    if request.session.testsfailed == failures_before:
        for name, has_numbers in by_test.items():
            assert np.mean(has_numbers) > 0.6, f"Too few cases of {name} compared any numbers."


@pytest.fixture
def record(request, outcomes):
    """A function that takes a case and the estimates that were compared."""

    def record_estimates(case, estimates):
        has_numbers = bool(np.isfinite(estimates).any())
        outcomes[request.node.originalname].append(has_numbers)
        event("compared numbers", has_numbers)
        event("method", type(case.methods[0]).__name__)

    return record_estimates


@contextmanager
def enough_samples(case):
    """Discard a case that is refused for its sparse samples. Any other refusal fails the test."""
    try:
        yield
    except xk.InputError as error:
        is_sparse = case.sample_count < 40 or case.layout == "transect"
        if is_sparse and LACK_OF_SAMPLES.search(str(error)):
            reject()
        raise


def checked_result(case, **changes):
    """Every result of every test is checked against its status."""
    result = case.krige(**changes)
    assert_status_explains_nan(result)
    return result


def krige(case, **changes):
    with enough_samples(case):
        return checked_result(case, **changes)


def assert_status_explains_nan(result):
    assert result.status.isin(list(Status)).all()
    has_estimate = result.status.isin(STATUSES_WITH_ESTIMATE)
    for name in ESTIMATES:
        if name in result:
            assert (result[name].notnull() == has_estimate).all(), name
    assert not np.isinf(result.estimate).any()
    if "variance" in result:
        assert not (result["variance"] < 0).any()


def assert_same_bits(actual, expected):
    """A single case may have no estimate. The `outcomes` fixture sees to it that most have."""
    support.assert_same_bits(actual, expected, may_lack_estimates=True)


def assert_close(actual, expected):
    """The same statuses, and the same numbers but for round-off where nothing was regularized."""
    np.testing.assert_array_equal(actual.status, expected.status)
    is_ok = expected.status.variable == Status.OK
    for name in expected.data_vars:
        np.testing.assert_allclose(
            actual[name].variable.where(is_ok, 0),
            expected[name].variable.where(is_ok, 0),
            rtol=TOLERANCE,
            atol=TOLERANCE,
            equal_nan=name not in ESTIMATES,
            err_msg=name,
        )


def slice_of(dataset, index):
    return dataset.isel(time=index, missing_dims="ignore")


def cells_with_dense_solves(case, result, index):
    """Each cell of one slice that a dense solve estimates, with the result's and the dense answer.

    A cell that the dense solve refuses must have the status of that refusal.
    """
    dims = result.status.dims
    dense = DenseKriging(case, slice_of(case.samples, index))
    columns = {}
    variances = ["variance"] if case.has_variance else []
    for name in ("status", "estimate", *variances, *case.diagnostics):
        values = result[name].transpose(*dims, ...).values
        columns[name] = values.reshape(result.status.size, -1)
    # A gradient is compared as the change over the region's unit, which is of the values' size.
    unit = case.region.unit if isinstance(case.quantity, xk.Gradient) else 1.0
    scales = {"estimate": unit, "variance": unit**2}

    for number, cell in enumerate(read_cells(case, slice_of(case.target, index), dims)):
        try:
            expected = dense(cell)
        except Undecided as reason:
            event("a cell was left undecided by", str(reason))
            continue
        except NoEstimate as refusal:
            assert columns["status"][number, 0] in refusal.statuses, cell
            continue
        names = [name for name in columns if name in expected]
        actual = {name: columns[name][number] * scales.get(name, 1) for name in names}
        yield cell, actual, {name: expected[name] * scales.get(name, 1) for name in names}


def compare_with_dense_solves(case, result, index):
    """Check every cell of one slice, and return the estimates that were compared."""
    compared = []
    for cell, actual, expected in cells_with_dense_solves(case, result, index):
        for name in expected:
            np.testing.assert_allclose(
                actual[name],
                expected[name],
                rtol=TOLERANCE,
                atol=TOLERANCE,
                equal_nan=False,
                err_msg=f"{name} at {cell}",
            )
        compared.extend(actual["estimate"])
    return compared


def test_every_public_method_is_generated():
    classes = [getattr(xk, name) for name in xk.__all__]
    methods = {kind for kind in classes if isinstance(kind, type) and issubclass(kind, xk.Method)}
    assert methods - {xk.Method, xk.ByDomain, xk.BySlice} == set(METHODS)


@for_each(LINEAR_METHODS)
@pytest.mark.parametrize("regions", [PLANES, SPHERES], ids=["plane", "sphere"])
@examples(0.13)
@given(data=st.data())
def test_linear_kriging_equals_a_dense_solve(kind, regions, data, record):
    options = {"may_fit": False, "seamless": False, "other_domain_kinds": LINEAR_METHODS}
    case = data.draw(cases([kind], regions, **options))
    result = krige(case)
    assert result.estimate.dtype == case.dtype
    compared = []
    for index in range(case.slice_count or 1):
        compared += compare_with_dense_solves(case, slice_of(result, index), index)
    record(case, compared)


@pytest.mark.parametrize("regions", [PLANES, SPHERES], ids=["plane", "sphere"])
@examples(0.15)
@given(data=st.data())
def test_kriging_in_time_equals_a_dense_solve(regions, data, record):
    case = data.draw(cases_in_time(LINEAR_METHODS, regions=regions, seamless=False))
    result = krige(case)
    compared = []
    for index in range(case.slice_count or 1):
        compared += compare_with_dense_solves(case, slice_of(result, index), index)
    record(case, compared)


@examples(0.06)
@given(case=cases_in_time(sample_count=one_of(90, 60), chunks=one_of(3, "auto")))
def test_small_parts_change_no_bit_in_time(case, record):
    result = krige(case)
    other = case.replace(has_lazy_samples=not case.has_lazy_samples)
    with pytest.MonkeyPatch.context() as patch:
        limits = {"SINGLE_PART_ROWS": 10, "PART_ROWS": 10, "BUCKET_ROWS": 80, "TASK_ROWS": 55}
        for name, limit in limits.items():
            patch.setattr(row_limits, name, limit)
        patch.setattr(regrouping, "_MAX_WIDTH", case.seed % 2 * 3.0)
        assert_same_bits(krige(other), result)
    record(case, result.estimate)


def variance_tolerance(case):
    """It is wider on the sphere for an ellipse, a sloping drift or an oriented quantity."""
    structures = [structure for method in case.methods for structure in method.model]
    has_ellipse = any(isinstance(getattr(each, "range", None), tuple) for each in structures)
    # There north turns right round within one patch, so its ellipse is not that of its cells.
    assume(not (has_ellipse and case.region == AROUND_THE_POLE))
    degrees = [getattr(each, "drift", 0) or getattr(each, "order", 0) for each in case.methods]
    is_oriented = isinstance(case.quantity, xk.Block | xk.Gradient)
    depends_on_north = case.region.is_sphere and (has_ellipse or any(degrees) or is_oriented)
    return FRAME_TOLERANCE if depends_on_north else TOLERANCE


@for_each(LINEAR_METHODS)
@pytest.mark.parametrize("regions", [PLANES, SPHERES], ids=["plane", "sphere"])
@examples(0.08)
@given(data=st.data())
def test_a_blend_is_bounded_by_the_kriging_of_all_the_samples(kind, regions, data, record):
    """It has an estimate where they have, no less variance, and is exact where they are."""
    options = {"may_fit": False, "seamless": True, "other_domain_kinds": LINEAR_METHODS}
    case = data.draw(cases([kind], regions, has_variance=st.just(True), **options))
    tolerance = variance_tolerance(case)
    result = krige(case)
    compared = []
    for index in range(case.slice_count or 1):
        for cell, blend, of_all in cells_with_dense_solves(case, slice_of(result, index), index):
            if of_all["status"] != Status.OK:
                continue
            assert np.isfinite(blend["estimate"]).all(), cell
            least = of_all["variance"] * (1 - tolerance) - TOLERANCE
            assert (blend["variance"] >= least).all(), cell
            if case.quantity is None and abs(of_all["variance"]) < TOLERANCE**2:
                assert blend["estimate"] == pytest.approx(of_all["estimate"], rel=TOLERANCE), cell
                assert blend["variance"] < TOLERANCE, cell
            compared.extend(blend["estimate"])
    record(case, compared)


@for_each(METHODS)
@examples(0.04)
@given(data=st.data())
def test_chunks_laziness_and_row_order_change_no_bit(kind, data, record):
    case = data.draw(cases([kind]))
    result = krige(case)
    other = case.replace(
        chunks=data.draw(one_of(2, 3, -1)),
        has_lazy_samples=not case.has_lazy_samples,
        has_lazy_target=not case.has_lazy_target,
    )
    order = np.arange(case.samples.sizes["row"])
    if case.duplicates != "first":
        order = np.random.default_rng(case.seed).permutation(order)
    assert_same_bits(krige(other, samples=case.samples.isel(row=order)), result)
    record(case, result.estimate)


def rearranged(case):
    """The same case in other chunks, and with its samples as lazy as they were not."""
    chunks = -1 if case.chunks == 2 else 2
    return case.replace(chunks=chunks, has_lazy_samples=not case.has_lazy_samples)


@examples(0.12)
@given(case=cases_with_classes())
def test_chunks_and_laziness_change_no_bit_with_classes(case, record):
    result = krige(case)
    method = xk.from_json(result.krige.method.to_json())
    assert_same_bits(krige(rearranged(case), method=method), result)
    record(case, result.estimate)


@examples(0.12)
@given(case=cases_with_classes(well_conditioned=True, has_domains=st.just(False)))
def test_classes_equal_their_indicators_where_all_the_samples_are_used(case, record):
    case = case.replace(method=case.method.replace(search=xk.Search(max_points=None)))
    result = krige(case)
    samples, target = (
        each.assign(loam=1.0 * (each.soil == 1), clay=1.0 * (each.soil == 2))
        for each in (case.samples, case.target)
    )
    assume(not isinstance(case.quantity, xk.Gradient))  # An indicator has a slope at a border.
    method = case.method.replace(external=(*case.method.external[:-1], "loam", "clay"))
    by_hand = krige(case, samples=samples, target=target, method=method)
    is_ok = (by_hand.status == Status.OK) & (result.status != Status.UNSAMPLED_CLASS)
    for name in {"estimate", "variance"} & set(result):
        expected = by_hand[name].where(is_ok)
        np.testing.assert_allclose(result[name].where(is_ok), expected, 1e-5, TOLERANCE)
    record(case, by_hand.estimate.where(is_ok))


@examples(0.12)
@given(case=cases_for_polygons())
def test_chunks_and_laziness_change_no_bit_over_polygons(case, record):
    polygons = polygons_around_cells(case, 15)
    result = krige(case, target=polygons)
    assert_same_bits(krige(rearranged(case), target=polygons), result)
    record(case, result.estimate)


@examples(0.12)
@given(case=cases_for_polygons())
def test_a_tiny_polygon_has_the_estimate_of_its_centre(case, record):
    averages = krige(case, target=polygons_around_cells(case, 1e-4))
    at_centres = krige(case, method=averages.krige.method)
    expected = at_centres.estimate.values
    np.testing.assert_allclose(averages.estimate.values, expected, 1e-4, 1e-4)
    record(case, expected)


@examples(0.3)
@given(case=cases(has_mask=st.just(True)))
def test_a_mask_changes_no_other_cell(case, record):
    masked = krige(case)
    unmasked = krige(case, mask=None)
    mask = case.target["mask"].variable
    assert ((masked.status.variable == Status.MASKED) == ~mask).all()
    for name in masked.data_vars:
        expected = unmasked[name].variable.where(mask)
        np.testing.assert_array_equal(masked[name].variable.where(mask), expected, err_msg=name)
    record(case, masked.estimate)


@examples(0.3)
@given(case=cases(has_variance=st.just(True)))
def test_leaving_out_the_variance_changes_no_other_bit(case, record):
    result = krige(case)
    assert_same_bits(krige(case, variance=False), result.drop_vars("variance", errors="ignore"))
    record(case, result.estimate)


@examples(0.3)
@given(case=cases([kind for kind in METHODS if METHODS[kind].has_search]), data=st.data())
def test_a_window_of_the_target_has_the_same_bits(case, data, record):
    # A cell's size, and a covariate's slope, come from the cells next to it.
    has_slopes = isinstance(case.quantity, xk.Gradient) and any(map(covariates_of, case.methods))
    if has_slopes or getattr(case.quantity, "size", 1) is None:
        case = case.replace(quantity=None)
    result = krige(case)
    parts = one_of(slice(1, None), slice(None, None, -2), slice(1))
    window = {dim: data.draw(parts) for dim in case.target["mask"].dims}
    assume(case.target["mask"].isel(window).size)
    in_window = krige(case, target=case.target.isel(window))
    assert_same_bits(in_window, result.isel(window))
    record(case, in_window.estimate)


@examples(0.3)
@given(case=cases())
def test_the_filled_in_method_gives_the_same_bits_through_json(case, record):
    result = krige(case)
    method = xk.from_json(result.krige.method.to_json())
    assert method == result.krige.method
    assert_same_bits(krige(case, method=method), result)
    record(case, result.estimate)


@examples(0.3)
@given(case=cases(dtype=st.just("float64")))
def test_float32_only_rounds_and_diagnostics_only_add(case, record):
    result = krige(case)
    plain = krige(case, dtype="float32", diagnostics=())
    plain = plain.drop_vars("coefficients", errors="ignore")
    for name in plain.data_vars:
        np.testing.assert_array_equal(plain[name], result[name].astype("float32"), err_msg=name)
    record(case, result.estimate)


@examples(0.4)
@given(case=cases(slice_count=one_of(3, 2)), index=one_of(0, 1))
def test_a_slice_has_the_bits_of_its_own_call(case, index, record):
    stacked = krige(case)
    alone = krige(
        case,
        samples=slice_of(case.samples, index),
        target=slice_of(case.target, index),
        method=stacked.krige.method,
    )
    assert_same_bits(slice_of(stacked, index), alone)
    record(case, alone.estimate)


def geometry_comes_from_all_domains(case):
    """By design, one box around the samples of all the domains serves each of them.

    It places a relaxed surface's nodes and edges, and a trend's tangent plane on the sphere. A call
    for one domain has another box, and so another discretisation of the same problem. Patches find
    where groups cross along a curve through that box.
    """
    is_relaxed = any(isinstance(each, xk.MinimumCurvature | xk.Harmonic) for each in case.methods)
    has_trend = any(isinstance(each, xk.Residual) and each.drift != 0 for each in case.methods)
    models = [getattr(method, "model", None) or () for method in case.methods]
    has_group_error = any(isinstance(each, xk.GroupError) for model in models for each in model)
    has_crossings = case.is_seamless and has_group_error
    return is_relaxed or has_crossings or (case.region.is_sphere and has_trend)


@examples(0.4)
@given(
    case=cases(has_domains=st.just(True), well_conditioned=True),
    domain=st.sampled_from(SAMPLE_DOMAINS),
)
def test_a_domain_equals_its_own_call(case, domain, record):
    assume(not geometry_comes_from_all_domains(case))
    together = krige(case)
    rows = np.flatnonzero(case.samples.domain == domain)
    inside = xr.DataArray(case.target.domain.variable == domain)
    method = together.krige.method
    if isinstance(method, xk.ByDomain):
        method = method[domain]
    alone = krige(case, samples=case.samples.isel(row=rows), method=method, domains=None)
    names = [name for name in alone.data_vars if name != "coefficients"]
    assert_close(together[names].where(inside), alone[names].where(inside))
    record(case, alone.estimate.where(inside))


def withholdings(case):
    """The keywords of a cross-validation."""
    unit = case.region.unit
    return one_of({}, {"folds": 3}, {"block_size": 40 * unit}, {"exclude_radius": 12.3 * unit})


def cross_validate(case, samples, withholding):
    with enough_samples(case):
        return samples.krige.cross_validate(
            case.variable, case.method, **withholding, **case.sample_options
        )


def rows_within(case, row, radius):
    """Which rows are at most so far from this one, by xkrige's own distances to one sample."""
    places = case.samples.coords.to_dataset()
    sample = places.isel(row=[row]).assign(value=("row", [0.0]))
    result = sample.krige("value", places, xk.Nearest(), diagnostics=["nearest_distance"])
    return result.nearest_distance.values <= radius


def used_by_slice(validation):
    """Of shape (slices, rows)."""
    return (validation.status != Status.MISSING_INPUT).values.reshape(-1, validation.sizes["row"])


def draw_predicted_row(case, validation, data):
    is_used = used_by_slice(validation)
    # The first and last rows may be duplicates, which are merged before they are predicted.
    candidates = [row for row in range(3, case.sample_count) if is_used[:, row].all()]
    assume(candidates)
    return data.draw(st.sampled_from(candidates))


def withheld_with(case, validation, withholding, row):
    """Which rows the prediction of one row must do without."""
    folds = validation.fold.variable
    is_withheld = folds == folds.isel(row=row)
    if "exclude_radius" not in withholding:
        return is_withheld
    return is_withheld | xr.Variable("row", rows_within(case, row, withholding["exclude_radius"]))


@examples(0.4)
@given(
    case=cases(
        [kind for kind in METHODS if kind not in METHODS_WITH_SUMMARY],
        may_filter=False,
        well_conditioned=True,
        seamless=False,
        has_variance=st.just(True),
        sample_count=one_of(24, 12, 40),
    ),
    data=st.data(),
)
def test_cross_validation_equals_withholding_by_hand(case, data, record):
    """Nothing is filtered, since cross-validation predicts the filtered parts too."""
    withholding = data.draw(withholdings(case))
    samples = case.samples
    validation = cross_validate(case, samples, withholding)
    assert_status_explains_nan(validation)

    row = draw_predicted_row(case, validation, data)
    is_withheld = withheld_with(case, validation, withholding, row)
    remaining = samples.assign(value=samples.value.where(~is_withheld))

    # All the used rows are the target, so that a relaxed surface has the same nodes both times.
    used_rows = np.flatnonzero(used_by_slice(validation).any(axis=0))
    plain = case.replace(quantity=None, has_mask=False, diagnostics=(), dtype="float64")
    target = samples.isel(row=used_rows)
    by_hand = krige(plain, samples=remaining, target=target, method=validation.krige.method)
    expected = by_hand.isel(row=np.searchsorted(used_rows, row))
    expected = expected.drop_vars("coefficients", errors="ignore")
    if case.errors:
        error = case.sample_options["error_variance"]
        expected["variance"] += samples[error].isel(row=row) if isinstance(error, str) else error
    actual = validation.isel(row=row)
    if case.duplicates and case.errors:
        # Coincident rows that stay apart tie in a search. Cross-validation keeps each row whole for
        # its fold's sake, so the first slice's values break that tie for all the slices.
        actual = slice_of(actual, 0)
        expected = slice_of(expected, 0)
    assert_close(actual, expected)
    record(case, expected.estimate)


@examples(0.3)
@given(
    case=cases(
        [
            kind
            for kind in METHODS
            if METHODS[kind].has_search and kind not in (*METHODS_WITH_SUMMARY, xk.Nearest)
        ],
        may_fit=False,
        well_conditioned=True,
        seamless=True,
        sample_count=one_of(40, 24, 60),
        # Coincident rows are in the order of their values, by which random folds are dealt.
        duplicates=st.none(),
    ),
    data=st.data(),
)
def test_no_withheld_value_reaches_its_own_blend(case, data, record):
    """Patches keep the lattice of all the samples, so withholding by hand gives other patches."""
    withholding = data.draw(withholdings(case))
    samples = case.samples
    validation = cross_validate(case, samples, withholding)
    assert_status_explains_nan(validation)
    row = draw_predicted_row(case, validation, data)
    is_withheld = withheld_with(case, validation, withholding, row)
    changed = cross_validate(case, samples.assign(value=samples.value + is_withheld), withholding)
    names = [name for name in ("estimate", "variance", "status") if name in validation]
    assert_close(changed[names].isel(row=row), validation[names].isel(row=row))
    record(case, validation.estimate.isel(row=row))


@examples(0.2)
@given(case=cases(sample_count=one_of(24, 12), duplicates=one_of(None, "mean")), data=st.data())
def test_cross_validation_follows_the_rows(case, data, record):
    withholding = data.draw(withholdings(case))
    validation = cross_validate(case, case.samples, withholding)
    assert_status_explains_nan(validation)
    order = np.random.default_rng(case.seed).permutation(case.samples.sizes["row"])
    shuffled = cross_validate(case, case.samples.isel(row=order).chunk(17), withholding)
    assert_same_bits(shuffled, validation.isel(row=order))
    record(case, validation.estimate)


def explain_a_cell(data, kind, **options):
    """Draw a case and one of its cells: the case, its result, the cell's index and explanation."""
    one_slice = {"slice_count": st.none(), "dtype": st.just("float64")}
    case = data.draw(cases([kind], well_conditioned=True, **one_slice, **options))
    # One cell has no size of its own, and a gradient is not one system.
    if isinstance(case.quantity, xk.Gradient) or getattr(case.quantity, "size", 1) is None:
        case = case.replace(quantity=None)
    result = krige(case)
    estimated = np.argwhere(result.status.values == Status.OK)
    assume(len(estimated))
    position = data.draw(st.sampled_from(estimated.tolist()))
    index = dict(zip(result.status.dims, position, strict=True))
    cell = case.target.isel(index)
    explained = case.samples.krige.explain(
        "value", cell, result.krige.method, quantity=case.quantity, **case.sample_options
    )
    return case, result, index, explained


@for_each(EXPLAINED_METHODS)
@examples(0.08)
@given(data=st.data())
def test_explained_weights_reproduce_the_estimate(kind, data, record):
    case, result, index, explained = explain_a_cell(data, kind)
    cell = case.target.isel(index)
    method = result.krige.method
    if isinstance(method, xk.ByDomain):
        method = method[int(cell.domain)]
    if isinstance(getattr(method, "mean", None), str) and case.duplicates:
        reject()  # The explanation does not hold the mean at a merged sample.
    mean_at_samples, mean_at_cell = stated_means(method, explained, case.samples, cell)
    weighted = explained.weight.values @ (explained.value.values - mean_at_samples) + mean_at_cell
    expected = pytest.approx(result.estimate[index].item(), rel=TOLERANCE, abs=TOLERANCE)
    assert weighted == expected
    assert explained.estimate.item() == expected
    record(case, weighted)


@for_each(EXPLAINED_METHODS)
@examples(0.12)
@given(data=st.data())
def test_blended_weights_are_unbiased_and_within_the_stated_variance(kind, data, record):
    options = {"regions": [*PLANES, *SPHERES], "may_fit": False, "seamless": True}
    # An explanation does not say which rows were merged into one sample.
    case, result, index, explained = explain_a_cell(data, kind, duplicates=st.none(), **options)
    cells = read_cells(case, case.target, result.status.dims)
    cell = cells[np.ravel_multi_index(tuple(index.values()), result.status.shape)]
    method = DenseKriging(case, case.samples).method_for(cell)
    observations = read_observations(case, case.samples, method, cell.domain)
    keys = list(zip(observations.rows, observations.variables, strict=True))
    used = zip(explained.row.values, explained["of"].values != "value", strict=True)
    neighbours = observations.take([keys.index(key) for key in used])

    biases, variance = assess_weights(case, method, neighbours, explained.weight.values, cell)
    tolerance = variance_tolerance(case)
    assert (abs(biases) < tolerance).all()
    assert variance <= explained["variance"].item() * (1 + tolerance) + TOLERANCE
    record(case, variance)


def stated_means(method, explained, samples, cell):
    """The known mean at each explained sample and at the cell; 0 where the mean is unknown."""
    if isinstance(method, xk.Simple) and isinstance(method.mean, str):
        return samples[method.mean].values[explained.row.values], cell[method.mean].item()
    if isinstance(method, xk.Simple):
        return method.mean, method.mean
    if isinstance(method, xk.Cokriging) and method.means is not None:
        return np.where(explained["of"] == "value", *method.means), method.means[0]
    return 0.0, 0.0


@examples(0.6)
@given(case=mixed_cases())
def test_any_other_combination_works_or_is_an_input_error(case):
    try:
        checked_result(case)
    except xk.InputError:
        event("refused")
