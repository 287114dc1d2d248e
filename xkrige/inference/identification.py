"""Automatic identification of an intrinsic random function: its order, then its covariance.

This follows Delfiner's procedure, as Ramos and Vázquez (1981, IV.7) give it.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xkrige.errors import InputError
from xkrige.inference.drift_order import mean_ranks
from xkrige.kernels.status import OK
from xkrige.models.model import Model, joined
from xkrige.models.quantities import Observation
from xkrige.models.search import Search
from xkrige.models.space import Space
from xkrige.models.structures import Nugget
from xkrige.models.unbounded_structures import Generalized, is_admissible
from xkrige.system.drift import Drift
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.points import Samples
from xkrige.system.sample_search import neighbourhood_finder
from xkrige.system.solver import Solver
from xkrige.system.sources import evenly_spaced
from xkrige.system.weights import SampleValues

_TERMS = ("nugget", "linear", "spline", "cubic", "quintic")
_TERMS_OF_ORDER = (2, 4, 5)
_TEST_POINTS = 1500


@dataclass(frozen=True)
class Identification:
    order: int
    model: Any
    table: pd.DataFrame | None = None


class _Trials:
    """Samples that are each estimated from their neighbours."""

    def __init__(self, replicates: Sequence[Samples], space: Space, radius: float) -> None:
        self.job, width = (
            Job(space, Observation(), exclude_radius=radius),
            (8, 16, 32)[space.dimensions - 1],
        )
        held, members, start = [], [], 0
        for samples in replicates:
            labelled = samples.replace(labels=np.arange(len(samples), dtype=float))
            held.append(
                labelled.take(evenly_spaced(len(samples), _TEST_POINTS // len(replicates) + 1))
            )
            neighbourhood = neighbourhood_finder([labelled], Search(width), None, self.job)
            for _, sets in neighbourhood.batches(held[-1].as_cells(space)):
                own = sets.members_by_cell()
                own = np.where(own < 0, -1, own + start)
                members.append(np.pad(own, ((0, 0), (0, width - own.shape[1])), constant_values=-1))
            start += len(samples)
        self.samples, self.held = Samples.join(replicates), Samples.join(held)
        self.members, self.cells = np.vstack(members), self.held.as_cells(space)
        self.offsets = self.samples.points[self.members] - self.held.points[:, None]

    def errors(self, model: Model, order: int) -> tuple[np.ndarray, ...]:
        """Errors, with NaN where there is no estimate; variances; and weights."""
        count = len(self.members)
        set_of = np.where(self.members[:, 0] >= 0, np.arange(count), -1)
        sets = Neighbourhoods.from_members([self.members], set_of)
        solved = Solver(self.samples, model, Drift(order), self.job).solve(sets, self.cells)
        estimate = solved.times(SampleValues(self.samples.values))[0]
        errors = np.where(solved.status == OK, self.held.values[:, 0] - estimate, np.nan)
        noise = 0.0 if self.held.errors is None else self.held.errors[:, 0]
        weights = np.where((self.members >= 0) & (solved.status == OK)[:, None], solved.matrix, 0.0)
        return errors, solved.variance + noise, weights


def identify(
    replicates: Sequence[Samples], space: Space, orders: Sequence[int], template: Model | None,
    radius: float,
) -> Identification:  # fmt: skip
    """With a template that has no open `Generalized`, only the order is found."""
    if not replicates or max(map(len, replicates)) < 3:
        return Identification(orders[0], Generalized(linear=0))
    ranks = mean_ranks(replicates, space, orders, radius)
    order = min(ranks, key=ranks.__getitem__)
    if template and not any(isinstance(s, Generalized) and s.unset_parameters() for s in template):
        return Identification(order, template)
    forms = _Forms(
        _Trials(replicates, space, radius),
        order,
        template,
        3 if space.is_sphere else space.dimensions,
    )
    table = forms.table()
    table.attrs = {"order": order, "mean_rank": ranks}
    return Identification(order, forms.model(table.loc[0, list(_TERMS)].to_numpy(float)), table)


class _Forms:
    """The sums of terms that an order allows, each fitted by regressing squared errors."""

    def __init__(self, trials: _Trials, order: int, template: Model | None, dimensions: int):
        self.trials, self.order, self.dimensions = trials, order, dimensions
        template = template or Nugget() + Generalized()
        nuggets = [s for s in template if isinstance(s, Nugget)]
        if len(template) != 1 + len(nuggets[:1]):
            raise InputError(
                f"{template!r} cannot be identified: a Generalized with its terms left out may "
                "have only a Nugget beside it. Give its terms, or drop the rest."
            )
        self.shape = next(s for s in template if isinstance(s, Generalized))
        self.nugget = nuggets[0] if nuggets else Nugget(0)
        self.free = range(0 if self.nugget.sill is None else 1, _TERMS_OF_ORDER[order])
        offsets = trials.offsets
        if trials.cells.frames is not None:
            offsets = np.einsum("cij,cnj->cni", trials.cells.frames, offsets)
        offsets = np.concatenate([offsets, offsets[:, :1] * 0], axis=1)
        lags = offsets[:, :, None] - offsets[:, None]
        units: list[Any] = [Nugget(1)]
        units += [self._generalized(row) for row in np.eye(4)[: _TERMS_OF_ORDER[order] - 1]]
        self.bases = np.array([unit.unit_covariance(lags) for unit in units])

    def _generalized(self, terms: np.ndarray) -> Generalized:
        return self.shape.replace(**dict(zip(_TERMS[1:], terms, strict=True)))

    def model(self, terms: np.ndarray) -> Model:
        nugget = [self.nugget.replace(sill=terms[0])] * bool(terms[0] or self.nugget.filtered)
        return joined([*nugget, self._generalized(terms[1:])])

    def _is_admissible(self, terms: np.ndarray) -> bool:
        if not np.isfinite(terms).all() or terms[[0, 1, 4]].min() < 0 or not terms.any():
            return False
        return is_admissible(self._generalized(terms[1:]), self.dimensions)

    def _kriged(self, terms: np.ndarray) -> tuple[np.ndarray, ...]:
        """Squared errors, variances, and the variance that each term gives for a unit of it."""
        errors, variances, weights = self.trials.errors(self.model(terms), self.order)
        weights = np.column_stack([weights, np.full(len(weights), -1.0)])
        parts = np.einsum("tci,ci->ct", np.einsum("tcij,cj->tci", self.bases, weights), weights)
        known = np.isfinite(errors) & (variances > 0)
        return errors[known] ** 2, variances[known], parts[known]

    def _fitted(self, form: tuple[int, ...], start: tuple[np.ndarray, ...]) -> dict[str, Any]:
        """Regress, krige with the result, and again, until the terms settle."""
        terms, kriged = self._unit(), start
        for _ in range(8):
            squares, variances, parts = kriged
            before, terms = terms, np.r_[self.nugget.sill or 0.0, np.zeros(4)]
            fixed = variances - parts @ before[: parts.shape[1]] + parts[:, 0] * terms[0]
            # A squared error's own spread is in proportion to its variance.
            design = parts[:, form] / variances[:, None]
            lengths = np.linalg.norm(design, axis=0) + 1e-300
            solution = np.linalg.lstsq(design / lengths, (squares - fixed) / variances)[0]
            terms[list(form)] = solution / lengths
            if not self._is_admissible(terms):
                return self._row(form, terms, None)
            kriged = self._kriged(terms)
            if len(kriged[0]) < 0.9 * len(start[0]):
                return self._row(form, terms, None)
            if np.allclose(terms, before, rtol=1e-3, atol=0):
                break
        return self._row(form, terms, kriged)

    def _unit(self) -> np.ndarray:
        """The form K = −h, with a slope of the data's size."""
        typical = abs(np.median(self.bases[1][:, -1, 0])) or 1.0
        return np.array([0, (np.var(self.trials.samples.values) or 1.0) / typical, 0, 0, 0])

    def _row(self, form: tuple[int, ...], terms: np.ndarray, kriged: Any) -> dict[str, Any]:
        squares, variances = kriged[:2] if kriged else (np.nan, np.nan)
        return {
            "form": " + ".join(_TERMS[index] for index in form),
            **dict(zip(_TERMS, terms, strict=True)),
            "admissible": kriged is not None,
            "mean_squared_error": np.mean(squares),
            "standardised_error": np.mean(squares / variances),
        }

    def table(self) -> pd.DataFrame:
        """Every form, the best first."""
        start = self._kriged(self._unit())
        if not len(start[0]):
            raise InputError(
                "No sample can be estimated from its neighbours with a drift of order "
                f"{self.order}. Lower the order or exclude_radius, or give the model."
            )
        forms = [f for size in (1, 2, 3) for f in itertools.combinations(self.free, size)]
        table = pd.DataFrame([self._fitted(form, start) for form in forms])
        # A form must earn each further term, and an honest variance, with a smaller error.
        penalty = np.array([len(form) for form in forms]) * 2 / len(start[0])
        penalty += np.log(table["standardised_error"]) ** 2
        score = np.log(table["mean_squared_error"]) + penalty
        table = table.loc[score.sort_values(kind="stable").index].reset_index(drop=True)
        if not table.loc[0, "admissible"]:  # The drift explains everything.
            table.loc[0, list(_TERMS)] = [self.nugget.sill or 0.0, 0, 0, 0, 0]
        return table
