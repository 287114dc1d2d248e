"""A model's free parameters as one vector, in units that do not depend on the data's."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.errors import warn
from xkrige.models.anisotropy import ANGLES, angles_of, axes_of
from xkrige.models.model import Continuous, Model, joined
from xkrige.models.structures import GroupError, Nugget
from xkrige.models.unbounded_structures import Power

_SILLS, _RANGES = (math.log(1e-12), math.log(1e8)), (math.log(1e-6), math.log(50))
_SMOOTHNESS, _EXPONENT = (math.log(0.1), math.log(10)), (0.05, 1.95)
_STRETCH = math.log(1000) / 2  # the most that an entry of an anisotropy's logarithm may be


@dataclass(frozen=True)
class Scales:
    """The data's own units."""

    length: float
    spacing: float  # between near samples
    deviations: np.ndarray  # of each variable
    dimensions: int


@dataclass(frozen=True)
class _Group:
    """Some numbers of the vector, and the fields of a structure that they give."""

    name: str
    start: Any
    bounds: Any
    fields: Callable[[np.ndarray], dict[str, Any]]


def first_guess(template: Model, scales: Scales, reach: float, nugget: float = 0.1) -> Model:
    """A complete model, isotropic where that is left open, with ranges up to `reach`."""
    count = sum(isinstance(s, Continuous) for s in template)
    variance, structures, rank = np.diag(scales.deviations**2), [], 0
    for structure in template:
        rank += isinstance(structure, Continuous)
        length = reach / 4 ** (count - rank)
        share = nugget if isinstance(structure, Nugget | GroupError) and count else 1 / (count or 1)
        guesses = {"sill": variance * share, "smoothness": 1.0, "exponent": 1.0, "range": length}
        if isinstance(structure, GroupError):
            guesses["sill"] = variance[0, 0] * share
        if isinstance(structure, Power):
            unit = reach / np.min(np.array(structure.range or 1.0))
            guesses["slope"] = variance[0, 0] * share / unit ** (structure.exponent or 1.0)
        if isinstance(structure, Continuous) and "range" in structure.unset_parameters():
            is_turned = any(getattr(structure, name) is not None for name in ANGLES)
            lengths = structure.range or ((None,) * scales.dimensions if is_turned else None)
            guesses["range"] = (
                tuple(item or length for item in lengths) if isinstance(lengths, tuple) else length
            )
        structures.append(
            structure.replace(**{k: guesses[k] for k in structure.unset_parameters()})
        )
    return joined(structures)


def is_open_to_anisotropy(structure: Any) -> bool:
    """Whether neither the lengths nor any angle were stated."""
    lengths = getattr(structure, "range", None)
    is_free = lengths is None or (isinstance(lengths, tuple) and not any(lengths))
    return (
        "range" in structure.unset_parameters()
        and is_free
        and all(getattr(structure, a) is None for a in ANGLES)
    )


def anisotropic(template: Model, guess: Model, dimensions: int) -> Model:
    """The guess with a length for each axis wherever the template leaves that open."""
    return joined(
        own.replace(range=(own.range,) * dimensions)
        if isinstance(own, Continuous)
        and dimensions > 1
        and is_open_to_anisotropy(stated)
        and not own.is_anisotropic
        else own
        for stated, own in zip(template, guess, strict=True)
    )


class Parameters:
    """What `template` leaves out, starting from `guess`, which also says what is anisotropic."""

    def __init__(self, template: Model, guess: Model, scales: Scales, least_nugget: float = 0.0):
        self.guess, self.scales, self.least_nugget = guess, scales, least_nugget
        self.groups = [
            [self._group(name, stated, own) for name in stated.unset_parameters()]
            for stated, own in zip(template, guess, strict=True)
        ]
        flat = [group for groups in self.groups for group in groups]
        self.names = [group.name for group in flat for _ in group.start]
        self.bounds = np.array([pair for group in flat for pair in group.bounds]).reshape(-1, 2).T
        self.start = np.clip([value for group in flat for value in group.start], *self.bounds)

    def model(self, vector: np.ndarray) -> Model:
        structures, place = [], 0
        for structure, groups in zip(self.guess, self.groups, strict=True):
            fields: dict[str, Any] = {}
            for group in groups:
                fields |= group.fields(vector[place : place + len(group.start)])
                place += len(group.start)
            if isinstance(structure, Power) and "slope" in fields:
                fields["slope"] /= self._unit(structure) ** fields.get(
                    "exponent", structure.exponent or 0.0
                )
            structures.append(structure.replace(**fields) if fields else structure)
        return joined(structures)

    def at_bounds(self, vector: np.ndarray) -> list[str]:
        """A sill may well be nothing, so only other parameters count."""
        is_held = (np.abs(vector - self.bounds) < 1e-3).any(axis=0)
        return sorted({n for n, held in zip(self.names, is_held, strict=True) if held} - {"sill"})

    def _unit(self, structure: Power) -> float:
        return self.scales.spacing / np.min(np.array(structure.range or 1.0))

    def _group(self, name: str, stated: Any, own: Any) -> _Group:
        variance, length = self.scales.deviations[0] ** 2, self.scales.length
        if name == "sill" and isinstance(own.sill, tuple):
            return _matrix_group(np.array(own.sill), self.scales.deviations)
        if name in ("sill", "slope"):
            value = own.sill if name == "sill" else own.slope * self._unit(own) ** own.exponent
            least = math.log(max(self.least_nugget * isinstance(own, Nugget), 1e-12))
            start = [math.log(value / variance + 1e-300)]
            return _Group(
                "sill", start, [(least, _SILLS[1])], lambda v: {name: variance * math.exp(v[0])}
            )
        if name == "exponent":
            return _Group(name, [own.exponent], [_EXPONENT], lambda v: {name: v[0]})
        if name == "smoothness":
            return _Group(
                name, [math.log(own.smoothness)], [_SMOOTHNESS], lambda v: {name: math.exp(v[0])}
            )
        if not own.is_anisotropic:
            return _Group(
                name,
                [math.log(own.range / length)],
                [_RANGES],
                lambda v: {name: length * math.exp(v[0])},
            )
        return (
            _ellipse_group(own, length)
            if is_open_to_anisotropy(stated)
            else _axes_group(stated, own, length)
        )


def _matrix_group(sill: np.ndarray, deviations: np.ndarray) -> _Group:
    """A Cholesky factor, so that the sill stays positive semi-definite whatever the numbers."""
    units, lower = np.outer(deviations, deviations), np.tril_indices(len(sill), -1)
    factor = np.linalg.cholesky(sill / units + 1e-9 * np.eye(len(sill)))
    start = [*2 * np.log(np.diag(factor)), *factor[lower]]

    def fields(vector: np.ndarray) -> dict[str, Any]:
        factor = np.diag(np.exp(vector[: len(sill)] / 2))
        factor[lower] = vector[len(sill) :]
        matrix = factor @ factor.T * units
        return {"sill": ((matrix + matrix.T) / 2).tolist()}

    bounds = [(math.log(1e-6), _SILLS[1])] * len(sill) + [(-1e4, 1e4)] * len(lower[0])
    return _Group("sill", start, bounds, fields)


def _ellipse_group(own: Any, length: float) -> _Group:
    """The logarithm of the ellipse's matrix, which unlike angles is smooth through the circle."""
    size = len(own.range)
    axes, upper = axes_of(own.azimuth, own.dip, own.roll)[:size, :size], np.triu_indices(size)
    logs = np.log(np.array(own.range) / length)
    start = [logs.mean(), *(axes.T @ np.diag(logs - logs.mean()) @ axes)[upper][:-1]]

    def fields(vector: np.ndarray) -> dict[str, Any]:
        matrix = np.zeros((size, size))
        matrix[upper] = [*vector[1:], 0]
        matrix[-1, -1] = -np.trace(matrix)
        logs, directions = np.linalg.eigh(matrix, "U")
        major, minor = (np.append(directions[:, index], 0)[:3] for index in (-1, -2))
        azimuth, dip, roll = angles_of(major, minor)
        lengths = tuple(length * np.exp(vector[0] + logs[::-1]))
        return {"range": lengths, "azimuth": azimuth, "dip": dip, "roll": roll if size > 2 else 0}

    return _Group("range", start, [_RANGES] + [(-_STRETCH, _STRETCH)] * (len(start) - 1), fields)


def _axes_group(stated: Any, own: Any, length: float) -> _Group:
    """The lengths and angles that are left, where some were stated."""
    pinned = stated.range or (None,) * len(own.range)
    free = [index for index, value in enumerate(pinned) if value is None]
    angles = [a for a in ANGLES[: 1 if len(pinned) == 2 else 3] if getattr(stated, a) is None]
    start = [math.log(own.range[index] / length) for index in free]
    start += [math.radians(getattr(own, name)) for name in angles]

    def fields(vector: np.ndarray) -> dict[str, Any]:
        found = dict(zip(free, length * np.exp(vector), strict=False))
        lengths = tuple(found.get(index, value) for index, value in enumerate(pinned))
        return {"range": lengths, **dict(zip(angles, np.degrees(vector[len(free) :]), strict=True))}

    return _Group("range", start, [_RANGES] * len(free) + [(-20, 20)] * len(angles), fields)


def warn_of_fit(model: Model, at_bounds: list[str], *, is_flat: bool) -> None:
    """At most one warning for a fit."""
    if is_flat:
        warn(
            f"The fit, {model!r}, is no better than a pure nugget: the samples show no clear "
            "spatial correlation. They may be too few or too far apart."
        )
    elif at_bounds:
        warn(
            f"In the fitted {model!r}, the {' and '.join(at_bounds)} reached a bound. Estimates "
            "between samples are sound, but the parameter means little. A trend is the usual "
            "cause: try Universal, or give the value."
        )
