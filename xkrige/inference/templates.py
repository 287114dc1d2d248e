"""What a template leaves to a fit where it has products, or where time is an axis.

``a * b`` distributes, so one factor of a separable model turns up in several products. Equal
factors are therefore tied: they get the same ranges, shape and sill. A product has one sill but
several factors, so its first free sill carries the data's units, and a sill that the others make
redundant stays at 1.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xkrige.models.continuous import Continuous
from xkrige.models.covariates import Covariate
from xkrige.models.durations import Days
from xkrige.models.model import Model, Structure, joined
from xkrige.models.products import Product
from xkrige.models.space import Space
from xkrige.models.structures import BoundedStructure


def factors_of(model: Model) -> list[Structure]:
    """Every factor of every structure. A structure that is no product is its own only factor."""
    return [factor for structure in model for factor in structure.factors]


def with_factors(model: Model, factors: Iterable[Structure]) -> Model:
    """The model with others in the places of its `factors_of`."""
    remaining = iter(factors)
    return joined(product_of([next(remaining) for _ in each.factors]) for each in model)


def product_of(factors: list[Structure]) -> Structure:
    """The structure that has these factors."""
    return factors[0] if len(factors) == 1 else Product(tuple(factors))


def has_free_time_range(stated: Structure) -> bool:
    """Whether a factor's time range is fitted, in a call that has time."""
    if not isinstance(stated, BoundedStructure) or stated.time_range is not None:
        return False
    lengths = stated.range if isinstance(stated.range, tuple) else (stated.range,)
    return stated.is_temporal or all(length is None for length in lengths)


def with_spatial_factors(template: Model) -> Model:
    """What a temporal structure multiplies is constant in time, wherever else it stands too."""
    spatial = [
        factor
        for structure in template
        if any(map(is_temporal, structure.factors))
        for factor in structure.factors
        if has_free_time_range(factor) and not is_temporal(factor)
    ]
    factors = factors_of(template)
    return with_factors(
        template,
        (each.replace(time_range=math.inf) if each in spatial else each for each in factors),
    )


def is_temporal(factor: Structure) -> bool:
    """Whether a factor varies in time alone."""
    return isinstance(factor, Continuous) and factor.is_temporal


def with_usual_time_ranges(model: Model, stated: Model | None, space: Space) -> Model:
    """A fitted model whose new time ranges are in days for dates, and left out where infinite."""
    factors = factors_of(model)
    for number, factor in enumerate(factors):
        if not isinstance(factor, Continuous) or factor.time_range is None:
            continue
        if stated is not None and getattr(factors_of(stated)[number], "time_range", None):
            continue
        if factor.time_range == math.inf:
            factors[number] = factor.replace(time_range=None)
        elif space.time_unit == "days":
            factors[number] = factor.replace(time_range=Days(factor.time_range))
    return with_factors(model, factors)


def with_all_left_out(structure: Structure, *, has_time: bool) -> Structure:
    """The template of a fitted structure, which varies along the same axes."""
    return product_of([_left_out(factor, has_time) for factor in structure.factors])


def _left_out(factor: Structure, has_time: bool) -> Structure:
    if isinstance(factor, Covariate):
        return factor
    if not isinstance(factor, Continuous):
        return factor.replace(sill=None)
    if factor.is_temporal:
        return factor.replace(sill=None, time_range=None)
    time_range = math.inf if has_time and not factor.time_scale else None
    return factor.replace(
        sill=None,
        range=None,
        time_range=time_range,
        velocity=None,
        azimuth=None,
        dip=None,
        roll=None,
    )


def carrier_of(structure: Structure) -> int | None:
    """The position of the first factor whose sill is left out."""
    free = [n for n, each in enumerate(structure.factors) if "sill" in each.unset_parameters()]
    return free[0] if free else None


class Ties(NamedTuple):
    """Sets of factors, by their positions in `factors_of`, that share their parameters."""

    shapes: list[list[int]]  # all but the sill
    sills: list[list[int]]  # Redundant ones are not listed.


def ties_of(template: Model, *, ties_equal_factors: bool = True) -> Ties:
    """Each set in the order of its first factor. Most have only one."""
    keys: list[object] = []
    sill_keys: dict[int, object] = {}
    term_of_factor = []
    for term, structure in enumerate(template):
        is_tied = ties_equal_factors and len(structure.factors) > 1
        for position, factor in enumerate(structure.factors):
            key = _key(template, term, position) if is_tied else (term, position)
            if "sill" in factor.unset_parameters():
                sill_keys[len(keys)] = (key, position == carrier_of(structure))
            keys.append(key)
            term_of_factor.append(term)
    sills = _without_redundant(_equal_sets(sill_keys), term_of_factor)
    return Ties(shapes=_equal_sets(dict(enumerate(keys))), sills=sills)


def _key(template: Model, term: int, position: int) -> object:
    """Equal for tied factors. Equal products are nested structures, so one factor must differ."""
    structure = template[term]
    factors = structure.factors
    free = [n for n, each in enumerate(factors) if set(each.unset_parameters()) - {"sill"}]
    nested = min(free, key=lambda n: is_temporal(factors[n]), default=None)
    repeats = list(template)[:term].count(structure) if position == nested else 0
    return (factors[position], factors[:position].count(factors[position]), repeats)


def _equal_sets(keys: dict[int, object]) -> list[list[int]]:
    """A user's structure may have no hash, so the keys are only compared."""
    sets: list[list[int]] = []
    for number, key in keys.items():
        alike = next((each for each in sets if keys[each[0]] == key), None)
        if alike is None:
            sets.append([number])
        else:
            alike.append(number)
    return sets


def _without_redundant(sills: list[list[int]], term_of_factor: list[int]) -> list[list[int]]:
    """The logarithm of a product's sill is a sum, so redundant sills add nothing to its rank."""
    terms = np.array(term_of_factor)
    columns: list[np.ndarray] = []
    kept = []
    for numbers in sorted(sills, key=lambda each: each[0] - term_of_factor.index(terms[each[0]])):
        column = np.bincount(terms[numbers], minlength=terms[-1] + 1)
        if np.linalg.matrix_rank(np.array([*columns, column])) > len(columns):
            columns.append(column)
            kept.append(numbers)
    return sorted(kept)
