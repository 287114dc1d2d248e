"""The automatic fit: which structures a model has, and their parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.inference.likelihood import Likelihood, Replicates
from xkrige.inference.parameters import Parameters, Scales, anisotropic, first_guess, warn_of_fit
from xkrige.kernels.hilbert_curve import bounds_of
from xkrige.models.checks import required
from xkrige.models.model import Continuous, Model, continuous_structures
from xkrige.models.search import Search, ranking_metric
from xkrige.models.space import Space
from xkrige.models.structures import Exponential, GroupError, Matern, Nugget, Spherical
from xkrige.models.unbounded_structures import Generalized
from xkrige.system.drift import Drift
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.points import Samples
from xkrige.system.sample_search import neighbourhood_finder
from xkrige.system.sources import evenly_spaced

# From rough to smooth. The Gaussian and the hole effect are left out: their maps oscillate.
_FAMILIES = (Spherical(), Exponential(), *(Matern(smoothness=s) for s in (1, 1.5, 2.5, 5, 12)))
_EXACT_UP_TO = 200
# Matrices stay well conditioned with a nugget of this share of the variance.
_LEAST_NUGGET = 1e-8


@dataclass(frozen=True)
class _Fit:
    template: Model
    model: Model
    score: float  # the cost, plus the penalty for parameters
    at_bounds: list[str]


def fit_model(
    replicates: Replicates, space: Space, drift: Drift, template: Model | None, variables: int = 1,
    *, is_rough: bool = False,
) -> Model:  # fmt: skip
    """Fill in what `template` leaves out; without one, choose the structures too."""
    if any(isinstance(s, Generalized) and s.unset_parameters() for s in template or ()):
        raise InputError(
            "Only Intrinsic identifies a Generalized model. Use it, or give the terms."
        )
    replicates = [
        _centred(r, drift) for r in replicates if len(r[0]) and np.any(_spread(r[0], drift))
    ]
    if not replicates:
        return _without_variance(template or Nugget(), space, variables)
    fitter = _Fitter(replicates, space, drift)
    if not len(fitter.likelihood.usable):
        return first_guess(template or Exponential(), fitter.scales, fitter.scales.length)
    best = fitter.fill(template) if template else fitter.choose(is_rough)
    best = fitter.polished(best)
    if template is None or any(isinstance(s, Continuous) for s in template):
        warn_of_fit(best.model, best.at_bounds, is_flat=fitter.is_flat(best))
    return best.model


def _spread(samples: Samples, drift: Drift) -> np.ndarray:
    """What the drift leaves of the values; nothing if that is only round-off."""
    values = samples.values[:, 0]
    if drift.degree < 0 or not len(values):
        return values
    x, columns = samples.points - samples.points[0], [np.ones(len(values))]
    factors = [*x.T, columns[0]]
    columns += [factors[i] * factors[j] for i, j in drift.monomials(3)]
    columns += (
        list((required(samples.covariates) - required(samples.covariates)[0])[:, 0].T)
        if drift.covariates
        else []
    )
    design = np.column_stack([column / (np.abs(column).max() or 1.0) for column in columns])
    rest = values - values[0]
    rest = rest - design @ np.linalg.lstsq(design, rest, rcond=1e-9)[0]
    return rest * (np.abs(rest).max() > 1e-12 * np.abs(values).max())


def _centred(variables: Any, drift: Drift) -> list[Samples]:
    return [v.replace(values=v.values - v.values[:1] * (drift.degree >= 0)) for v in variables]


def _without_variance(template: Model, space: Space, variables: int) -> Model:
    return first_guess(template, Scales(1.0, 1.0, np.zeros(variables), space.dimensions), 1.0)


def scales_of(replicates: Replicates, space: Space, drift: Drift) -> Scales:
    points = np.concatenate([variable.points for r in replicates for variable in r])
    length = float(np.linalg.norm(np.ptp(bounds_of(points), axis=0))) or 1.0
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    rests = [
        np.concatenate([_spread(v, drift) for v in own]) for own in zip(*replicates, strict=True)
    ]
    deviations = np.array([np.sqrt(np.mean(rest**2)) if rest.any() else 1.0 for rest in rests])
    spacing = float(np.median(steps[steps > 0])) if steps.any() else length
    return Scales(length, spacing, deviations, space.dimensions)


class _Fitter:
    def __init__(self, replicates: Replicates, space: Space, drift: Drift) -> None:
        self.replicates, self.space, self.drift = replicates, space, drift
        self.scales, self.variables = scales_of(replicates, space, drift), len(replicates[0])
        self.largest = max(sum(map(len, variables)) for variables in replicates)
        self.neighbours = max(24 // self.variables, 8, 3 * drift.term_count(space.dimensions))
        self._search(self.neighbours, None)
        # Between Akaike's 2 and Schwarz's log n: terms are fewer than they look.
        self.penalty = max(2.0, 0.75 * np.log(len(self.likelihood.usable) + 1))

    def _search(self, neighbours: int, ranking: Model | None) -> None:
        self.likelihood: Any = Likelihood(
            self.replicates, self.space, self.drift, neighbours, ranking
        )
        self.likelihood.terms(
            first_guess(Nugget() + Exponential(), self.scales, self.scales.length)
        )

    def _fit(self, template: Model, guess: Model, tolerance: float = 0.05) -> _Fit:
        parameters = Parameters(template, guess, self.scales, _LEAST_NUGGET)
        vector, cost = self.likelihood.maximise(parameters, tolerance)
        score = cost + self.penalty * len(vector)
        return _Fit(template, parameters.model(vector), score, parameters.at_bounds(vector))

    def _started(self, template: Model) -> _Fit:
        """Fit from the best of a few ranges, and for stated ellipses of a few azimuths."""
        reaches = np.geomspace(
            min(2 * self.scales.spacing, self.scales.length), self.scales.length, 6
        )
        guesses = [
            self._rescaled(template, first_guess(template, self.scales, reach, nugget))
            for reach in reaches
            for nugget in (0.3, 0.01)
        ]
        return self._fit(template, min(guesses, key=self.likelihood.cost))

    def _rescaled(self, template: Model, guess: Model) -> Model:
        """With all the sills free, their common factor has a closed form."""
        terms = self.likelihood.terms(guess)
        if terms is None or not all("sill" in s.unset_parameters() for s in template):
            return guess
        return guess.scaled(np.mean(terms[0] ** 2 / terms[1]))

    def _oriented(self, best: _Fit) -> _Fit:
        """Try anisotropy; if it holds, search again along it, as the map will."""
        guess = anisotropic(best.template, best.model, self.space.dimensions)
        if guess != best.model and len(self.likelihood.usable) >= 10 * self.space.dimensions:
            best = _best(best, self._fit(best.template, guess))
        if ranking_metric(Search(), best.model) is not None and self.largest > self.neighbours:
            self._search(self.neighbours, best.model)
            best = self._fit(best.template, best.model)
        return best

    def fill(self, template: Model) -> _Fit:
        return self._oriented(self._started(template))

    def choose(self, is_rough: bool) -> _Fit:
        families = _FAMILIES[:2] if is_rough else _FAMILIES[: 4 if self.variables > 1 else None]
        first = self._started(Nugget() + Exponential())
        plain = self._fit(Nugget(), first_guess(Nugget(), self.scales, 1.0))
        best = self._climb(first, families)
        # A map of the mean is of no use, so correlation gets the benefit of the doubt.
        if plain.score < best.score - 2 * self.penalty + 0.5:
            return plain
        best = self._oriented(best)
        if best.model[1].is_anisotropic:
            best = self._climb(best, families)
        if len(self.likelihood.usable) >= 50 and self.variables <= 3:
            best = _best(
                best, *(fit for fit in self._nested(best) if self._stays_near_data_range(fit.model))
            )
        return best

    def _climb(self, best: _Fit, families: tuple[Any, ...]) -> _Fit:
        """Step through the families, smoother and then rougher, for as long as that helps."""
        start = families.index(best.template[1])
        for direction in (1, -1):
            for family in (
                families[start + direction :: direction] if start + direction >= 0 else ()
            ):
                fit = self._changed(best, family)
                if fit.score > best.score - 0.01 or not self._stays_near_data_range(fit.model):
                    break
                best = fit
        return best

    def _changed(self, best: _Fit, family: Any) -> _Fit:
        (nugget, own), template = best.model, Nugget() + family
        nuggets = [
            nugget,
            nugget.replace(sill=np.add(nugget.amplitude, np.multiply(own.amplitude, 1e-3))),
        ]
        guesses = [
            self._rescaled(template, small + _like(family, own, factor))
            for factor in (1.0, 0.5, 0.15, 3.0)
            for small in nuggets
        ]
        return self._fit(template, min(guesses, key=self.likelihood.cost))

    def _nested(self, best: _Fit) -> list[_Fit]:
        """A second structure: a shorter one in place of some nugget, or a longer one."""
        (nugget, own), family = best.model, best.template[1]
        usual, length, spacing = (
            np.median(np.array(continuous_structures([own])[0].range)),
            self.scales.length,
            self.scales.spacing,
        )
        half = nugget.scaled(0.5)
        short = _like(Exponential(), own, min(0.25, 4 * spacing / usual))
        short = short.replace(
            sill=np.add(
                half[0].amplitude, np.multiply(own.amplitude, 0.1 * min(1, spacing / usual))
            )
        )
        longer = family if isinstance(family, Matern) else Matern(smoothness=1.5)
        shorter = _like(family, own, min(1.0, 0.2 * length / usual)).scaled(
            min(0.8, 0.2 * length / usual)
        )
        long = _like(longer, own, max(min(4 * usual, length), length / 3) / usual).scaled(0.3)
        return [
            self._fit(Nugget() + Exponential() + family, half + short + own, 0.3),
            self._fit(Nugget() + family + longer, nugget + shorter + long, 0.3),
        ]

    def _stays_near_data_range(self, model: Model) -> bool:
        """Whether the map between the samples stays near the range of their values."""
        if self.variables > 1 or not any(isinstance(s, Matern) for s in model):
            return True
        samples = max((variables[0] for variables in self.replicates), key=len)
        job, first = Job(self.space), evenly_spaced(len(samples), 500)
        ends = [samples.take((first + step) % len(samples)) for step in (1, 5, len(samples) // 3)]
        own = samples.take(first)
        middles = Samples.join([_midway(own, other) for other in ends])
        finder = neighbourhood_finder([samples], Search(min(32, len(samples))), model, job)
        kriging = Kriging(finder, [System(model, self.drift)], job)
        estimate = kriging(middles.as_cells(self.space))["estimate"]
        low, high = samples.values.min(), samples.values.max()
        return not (np.abs(estimate - (low + high) / 2) > 0.8 * (high - low)).any()

    def is_flat(self, best: _Fit) -> bool:
        """Whether the continuous structures explain no more than chance would, at the 5% level."""
        template = sum((s for s in best.template if isinstance(s, GroupError)), Nugget())
        plain = self._fit(template, first_guess(template, self.scales, 1.0))
        return 0 <= self.likelihood.cost(plain.model) - self.likelihood.cost(best.model) + 1 < 7

    def polished(self, best: _Fit) -> _Fit:
        """The last steps, on the exact likelihood where the samples are few."""
        if self.neighbours < self.largest <= _EXACT_UP_TO and len(self.replicates) == 1:
            self._search(self.largest, None)
        return self._fit(best.template, best.model, 1e-3)


def _best(*fits: _Fit) -> _Fit:
    return min(fits, key=lambda fit: fit.score)


def _like(family: Any, own: Any, factor: float) -> Any:
    """A structure of the family with the sill, angles and scaled range of another."""
    angles = {"azimuth": own.azimuth, "dip": own.dip, "roll": own.roll}
    return family.replace(sill=own.sill, range=np.multiply(own.range, factor), **angles)


def _midway(one: Samples, other: Samples) -> Samples:
    covariates = None if one.covariates is None else (one.covariates + other.covariates) / 2
    return one.replace(points=(one.points + other.points) / 2, covariates=covariates)
