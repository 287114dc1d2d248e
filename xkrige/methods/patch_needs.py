"""Which of some samples the patches of a plan need, for cells that are some way from them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xkrige.methods.plan import Assignment, Plan
from xkrige.models.checks import required
from xkrige.system.lattice import TOP_SIDE, Lattice
from xkrige.system.outline import Outline
from xkrige.system.patch_rules import PatchRules
from xkrige.system.patch_samples import PatchSamples
from xkrige.system.points import Samples

# For each assignment, an outline for each of its slices. One without patches has none.
Outlines = list[list[Outline]]

# Cells are far from some samples beyond this fraction of the width of those samples.
_FAR = 0.75


def assignments_with_patches(plan: Plan) -> Iterator[tuple[Assignment, PatchRules]]:
    """Those whose search is a `Seamless`."""
    for assignment in plan.assignments:
        rules = assignment.patch_rules(plan.job)
        if rules is not None:
            yield assignment, rules


def outlines_of(plan: Plan, samples: Samples) -> Outlines:
    """The outlines of one part of the samples."""
    outlines: Outlines = []
    for assignment in plan.assignments:
        by_slice: dict[int, Outline] = {}
        rules = assignment.patch_rules(plan.job)
        if rules is not None:
            selected = assignment.selection(samples)
            for group in assignment.slice_groups(selected):
                outline = Outline.of(_variables(group.samples_of(selected), rules), plan.job.space)
                by_slice |= dict.fromkeys(group.slices, outline)
        outlines.append([by_slice[number] for number in sorted(by_slice)])
    return outlines


def _variables(samples: Samples, rules: PatchRules) -> list[Samples]:
    """A variable that the method derives, as `Probability` its ranks, is at the same places."""
    variables = samples.variables()
    while len(variables) < rules.variable_count:
        variables.append(variables[0])
    return variables


def with_outlines(plan: Plan, of_parts: list[Outlines]) -> Plan:
    """The plan for tiles that get only some of the samples, from the outlines of every part."""
    assignments = []
    for number, assignment in enumerate(plan.assignments):
        by_slice = zip(*(outlines[number] for outlines in of_parts), strict=True)
        totals = tuple(sum(outlines[1:], outlines[0]) for outlines in by_slice)
        assignments.append(replace(assignment, outlines=totals or None))
    return replace(plan, assignments=assignments)


def far_distance(lattice_box: np.ndarray) -> np.ndarray:
    """The distance beyond which a cell is far from a box of shape (..., 2, axes) in a lattice.

    A cell's position stops a little way outside the root, and must still count as far there.
    """
    width = (lattice_box[..., 1, :] - lattice_box[..., 0, :]).max(axis=-1)
    return np.minimum(_FAR * width, TOP_SIDE)


def relative_reaches(plan: Plan, box: np.ndarray, samples: Samples) -> np.ndarray:
    """For consecutive samples in a box of `Space.box_coordinates`, how far each can matter.

    That is in multiples of the box's `far_distance`, and is 0 for a sample that no patch can use.
    """
    numbered = samples.replace(rows=np.arange(len(samples)))
    reaches = np.zeros(len(samples))
    for assignment, rules in assignments_with_patches(plan):
        selected = assignment.selection(numbered)
        for group in assignment.slice_groups(selected):
            outline = required(group.outline)
            variables = _variables(group.samples_of(selected), rules)
            rows = np.concatenate([required(variable.rows) for variable in variables])
            if len(rows) and not rules.takes_all(outline):
                pooled = PatchSamples(variables, rules, outline, plan.job.curve_bounds)
                with np.errstate(divide="ignore"):  # The box may be a point.
                    of_group = pooled.reaches() / far_distance(pooled.lattice.box(box))
                np.maximum.at(reaches, rows, of_group)
            else:
                reaches[rows] = np.inf
    return reaches


def lattices_of(assignment: Assignment, rules: PatchRules) -> list[Lattice]:
    """One for each distinct outline whose samples are more than one system can hold."""
    outlines = dict.fromkeys(required(assignment.outlines))
    return [rules.lattice(outline) for outline in outlines if not rules.takes_all(outline)]
