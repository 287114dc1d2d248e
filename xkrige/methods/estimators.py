"""Small estimators from which methods build theirs. Each is a function from cells to fields."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.status import OK, TOO_FEW_SAMPLES
from xkrige.models.checks import listed
from xkrige.system.outputs import Output, blank_fields
from xkrige.system.points import Cells, Estimator, Fields


@dataclass(frozen=True)
class PostProcessed:
    """An estimator followed by a step of a method's own, such as a back-transform."""

    estimator: Estimator
    finish: Callable[[Fields, Cells], Fields]

    def __call__(self, cells: Cells) -> Fields:
        return self.finish(self.estimator(cells), cells)


@dataclass(frozen=True)
class NoEstimate:
    """An estimator that flags every cell with one status."""

    outputs: list[Output]
    status: int

    def __call__(self, cells: Cells) -> Fields:
        return blank_fields(self.outputs, 1, len(cells), self.status)


@dataclass(frozen=True)
class CheckedEstimator:
    """A user's estimator, whose fields are checked against the outputs and given their axes."""

    estimator: Estimator
    method_name: str
    outputs: list[Output]
    slice_count: int

    def __call__(self, cells: Cells) -> Fields:
        returned = self.estimator(cells)
        check_field_names(self.method_name, returned, self.outputs)
        fields = {}
        for output in self.outputs:
            if output.name in returned:
                fields[output.name] = self._shaped(output, returned[output.name], len(cells))
        if "status" not in fields:
            estimate = fields["estimate"]
            is_missing = np.isnan(estimate).any(axis=tuple(range(estimate.ndim - 2)))
            fields["status"] = np.where(is_missing, np.uint8(TOO_FEW_SAMPLES), np.uint8(OK))
        return fields

    def _shaped(self, output: Output, values: np.ndarray, cell_count: int) -> np.ndarray:
        """With an axis of slices before that of the cells."""
        shape = np.shape(values)
        for slices in (1, self.slice_count):
            if shape == (*output.shape, slices, cell_count):
                return np.asarray(values)
        check_field_shape(self.method_name, output, values, cell_count)
        return np.asarray(values)[..., None, :]


def check_field_names(method_name: str, fields: object, outputs: list[Output]) -> None:
    """Refuse what a user's method returned, unless it is a dict of just its outputs."""
    if not isinstance(fields, dict):
        raise InputError(
            f"{method_name} must return a dict of arrays, such as {{'estimate': values}}, not a "
            f"{type(fields).__name__}."
        )
    declared = [output.name for output in outputs]
    if missing := [name for name in declared if name not in fields and name != "status"]:
        raise InputError(f"{method_name} did not return {listed(missing)}, which its outputs list.")
    if undeclared := [name for name in fields if name not in declared]:
        raise InputError(
            f"{method_name} returned {listed(undeclared)}, which its outputs lack. Add an Output "
            "for each in its `outputs`; for a variance, set has_variance = True."
        )


def check_field_shape(method_name: str, output: Output, values: object, cell_count: int) -> None:
    """Refuse an array from a user's method, unless it has one value for each label and cell."""
    shape = np.asarray(values).shape
    expected = (*output.shape, cell_count)
    if shape != expected:
        raise InputError(
            f"{method_name} returned {output.name!r} with the shape {shape}, but {expected} is "
            "needed: the last axis runs over the cells."
        )
