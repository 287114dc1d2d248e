"""With XKRIGE_CHECK_POINTERS=1, the kernels stay within their buffers, and an overrun is caught.

The mode is fixed when the kernels are imported, so one test runs the others in a new process.
That compiles every kernel again, so it has a target of its own, `make test-checked`.
"""

import os
import subprocess
import sys
from enum import IntEnum, auto
from pathlib import Path

import numpy as np
import pytest

from xkrige.kernels import launch
from xkrige.kernels.addresses import CHECKS_POINTERS
from xkrige.kernels.buffers import lay_out_workspace, new_workspace
from xkrige.kernels.compiling import kernel, step
from xkrige.kernels.function_tables import TABLE_SIZE, look_up
from xkrige.kernels.instructions import LANES
from xkrige.kernels.pointers import ahead, gather, interleaved, raw, scatter, section, shared
from xkrige.kernels.vectors import first_lane, splat

KERNEL_TESTS = [
    "test_checked_pointers.py",
    "test_kernel_launch.py",
    "test_large_systems.py",
    "test_solver.py",
    "test_seamless_bits.py",
    "test_seamless_audits.py",
    "test_search.py",
    "test_search_in_packets.py",
    "test_reference.py",
    "test_back_transforms.py",
    "test_covariance_matrices.py",
    "test_series_kriging.py::test_the_series_matches_a_dense_solve_of_each_power",
    "test_series_kriging.py::test_the_powers_of_a_patch_may_fill_any_number_of_lanes",
    "test_sphere.py",
    "test_classic.py",
    "test_space_time.py::test_blocks_of_cells_find_what_each_would_alone",
    "test_space_time.py::test_the_gradient_of_a_product_follows_the_product_rule",
    "test_random_fields.py::test_the_kernels_add_up_sines",
    "test_variograms.py::test_estimators_match_all_the_pairs",
    "test_variograms.py::test_a_direction_is_a_cone_cut_by_the_bandwidth",
    "test_variograms.py::test_a_class_holds_its_upper_edge_and_a_stack_is_pooled",
    "test_variograms.py::test_a_variogram_map_matches_all_the_pairs",
    "test_distributions.py::test_indicators_are_kriged_then_put_in_order",
    "test_distributions.py::test_simple_indicators_and_block_proportions",
    "test_distributions.py::test_cokriging_matches_a_dense_solve",
    "test_surfaces_relaxation.py::test_samples_between_nodes_and_on_edges_give_the_direct_solution",
    "test_surfaces_relaxation.py::test_a_single_row_under_full_tension_is_a_broken_line",
]

needs_checks = pytest.mark.skipif(not CHECKS_POINTERS, reason="runs in the checked process")


@pytest.mark.checked
@pytest.mark.skipif(CHECKS_POINTERS, reason="this is the checked process")
def test_the_kernel_tests_pass_with_checked_pointers():
    # Light optimisation compiles the many checks far sooner.
    settings = {"XKRIGE_CHECK_POINTERS": "1", "NUMBA_OPT": "1"}
    tests = [str(Path(__file__).parent / test) for test in KERNEL_TESTS]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    assert subprocess.run(command, env=os.environ | settings).returncode == 0


def test_checked_kernels_have_a_cache_of_their_own():
    name = launch.correct_order.py_func.__qualname__
    assert name.endswith("_checked") == CHECKS_POINTERS


class Way(IntEnum):
    READ = auto()
    READ_IN_A_STEP = auto()
    AHEAD = auto()
    WITHIN_A_SECTION = auto()
    START_OF_A_SECTION = auto()
    INTERLEAVED = auto()
    SHARED = auto()
    GATHER = auto()
    ARRAY = auto()
    WRITE = auto()
    WRITE_INTERLEAVED = auto()
    SCATTER = auto()


@step
def read_in_a_step(pointer, index):
    return pointer[index]


@kernel
def access(way, numbers, lanes, index):
    """Touch 32 numbers at an index, in one of many ways."""
    pointer = raw(numbers)
    lanes[LANES - 1] = index
    if way == Way.READ:
        return pointer[index]
    if way == Way.READ_IN_A_STEP:
        return read_in_a_step(pointer, index)
    if way == Way.AHEAD:
        return ahead(pointer, 30)[index]
    if way == Way.WITHIN_A_SECTION:
        return section(pointer, 8, 4)[index]
    if way == Way.START_OF_A_SECTION:
        return section(pointer, index, 4)[0]
    if way == Way.INTERLEAVED:
        return first_lane(interleaved(ahead(pointer, 1))[index])
    if way == Way.SHARED:
        return first_lane(shared(pointer)[index])
    if way == Way.GATHER:
        return first_lane(gather(pointer, raw(lanes), 2, 1))
    if way == Way.ARRAY:
        return numbers[index]
    if way == Way.WRITE:
        pointer[index] = 1.0
    elif way == Way.WRITE_INTERLEAVED:
        interleaved(pointer)[index] = 1.0
    elif way == Way.SCATTER:
        scatter(pointer, raw(lanes), 2, splat(1.0))
    return 1.0


@needs_checks
@pytest.mark.parametrize(
    ("way", "first", "last"),
    [
        (Way.READ, 0, 31),
        (Way.READ_IN_A_STEP, 0, 31),
        (Way.AHEAD, -30, 1),
        (Way.WITHIN_A_SECTION, 0, 3),
        (Way.START_OF_A_SECTION, 0, 28),
        (Way.INTERLEAVED, 0, 2),
        (Way.SHARED, 0, 31),
        (Way.GATHER, 0, 15),
        (Way.ARRAY, -32, 31),
        (Way.WRITE, 0, 31),
        (Way.WRITE_INTERLEAVED, 0, 3),
        (Way.SCATTER, 0, 15),
    ],
)
def test_an_overrun_by_one_is_caught(way, first, last):
    memory = np.zeros(96)
    numbers = memory[32:64]
    numbers[:] = 1.0
    lanes = np.zeros(LANES, np.int64)
    for index in (first, last):
        assert access(way.value, numbers, lanes, index) == 1.0
    for index in (first - 1, last + 1):
        with pytest.raises(IndexError):
            access(way.value, numbers, lanes, index)
    assert memory.sum() == 32


@kernel
def write_weight(buffer, size, index):
    lay_out_workspace(interleaved(raw(buffer)), size, 1).weights[index] = 1.0


@needs_checks
def test_a_part_of_the_workspace_cannot_reach_into_the_next():
    buffer = new_workspace(4, 1)
    write_weight(buffer, 4, 3)
    for size, index in [(4, 4), (4, -1), (5, 0)]:
        with pytest.raises(IndexError, match="left its buffer"):
            write_weight(buffer, size, index)
    assert buffer.sum() == LANES


@kernel
def evaluate(table, x):
    return first_lane(look_up(raw(table), splat(x)))


@needs_checks
def test_a_look_up_stays_in_its_table():
    for x in (0.0, np.inf, np.nan, -1.0):
        assert evaluate(np.zeros(TABLE_SIZE), x) == 0.0
    with pytest.raises(IndexError, match="look_up"):
        evaluate(np.zeros(TABLE_SIZE - 1), np.inf)
