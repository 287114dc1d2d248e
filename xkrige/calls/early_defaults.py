"""What xkrige filled in before its stores recorded their request.

These rules describe stores that exist, so they must not follow later changes of the defaults.
"""

import dataclasses
from collections.abc import Sequence

from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.io.metadata import MethodRequest
from xkrige.methods.base import Method
from xkrige.methods.composite import ByDomain, BySlice
from xkrige.methods.indicator import Indicator, Probability
from xkrige.methods.intrinsic import Intrinsic
from xkrige.methods.inverse_distance import Nearest
from xkrige.methods.linear import LinearMethod, Simple
from xkrige.methods.lognormal import Lognormal
from xkrige.methods.residual import Residual
from xkrige.methods.spline import RegularizedSpline
from xkrige.models.anisotropy import ANGLES
from xkrige.models.model import Model, Structure
from xkrige.models.model_checks import has_unidentified_terms
from xkrige.models.search import Search
from xkrige.models.structures import Exponential, Matern, Nugget, Spherical
from xkrige.models.unbounded_structures import Generalized

_ALL_SAMPLES_UP_TO = 200
_NEAREST_SAMPLES = 32
# Beside a model and a search. Elsewhere a None is a choice, such as a Lognormal's unknown mean.
_FILLED_PARAMETERS = (
    (LinearMethod, "variance_scale"),
    (Lognormal, "variance_scale"),
    (Simple, "mean"),
    (Intrinsic, "order"),
    (Residual, "drift"),
    (RegularizedSpline, "tension"),
)
_FITTED_STRUCTURES = (Nugget, Spherical, Exponential, Matern)
_IDENTIFIED_STRUCTURES = (Nugget, Generalized)


def could_have_filled_in(request: MethodRequest, stored: Method, arranged: ArrangedSamples) -> bool:
    """Whether a stored method may have come from this request, for these samples."""
    slice_count = arranged.request.table.slices
    asked = request.method
    if request.fit_each and not isinstance(asked, BySlice):
        asked = BySlice([asked] * slice_count)
    if not isinstance(asked, BySlice):
        return _matches_in_slices(asked, stored, arranged, range(slice_count))
    if not isinstance(stored, BySlice) or len(stored.methods) != slice_count:
        return False
    return all(
        _matches_in_slices(asked[number], stored[number], arranged, [number])
        for number in range(slice_count)
    )


def _matches_in_slices(
    asked: Method, stored: Method, arranged: ArrangedSamples, slice_numbers: Sequence[int]
) -> bool:
    """The default search went by the slice with the most samples of any one variable."""
    counts = arranged.counts[list(slice_numbers)]
    if not isinstance(asked, ByDomain):
        return _matches_method(asked, stored, int(counts.sum(axis=1).max()))
    if not isinstance(stored, ByDomain):
        return False
    if dict(asked.methods).keys() != dict(stored.methods).keys():
        return False
    labels = arranged.request.table.labels["domains"] or []
    for label, leaf in asked.methods:
        if label in labels:
            count = int(counts[:, labels.index(label)].max())
            is_match = _matches_method(leaf, stored[label], count)
        else:  # A domain without samples had nothing to fit.
            is_match = leaf == stored[label]
        if not is_match:
            return False
    return True


def _matches_method(asked: Method, stored: Method, sample_count: int) -> bool:
    if type(asked) is not type(stored):
        return False
    names = [field.name for field in dataclasses.fields(asked)]
    return all(_matches_parameter(asked, stored, name, sample_count) for name in names)


def _matches_parameter(asked: Method, stored: Method, name: str, sample_count: int) -> bool:
    stated = getattr(asked, name)
    filled = getattr(stored, name)
    if name == "search" and stated is None:
        return filled == _default_search(asked, sample_count)
    if name == "model":
        return _matches_models(asked, stated, filled)
    return stated == filled or _is_left_to_fill(asked, name)


def _default_search(method: Method, sample_count: int) -> Search:
    if isinstance(method, Nearest):
        return Search(max_points=1)
    if sample_count <= _ALL_SAMPLES_UP_TO:
        return Search(max_points=None)
    return Search(max_points=_NEAREST_SAMPLES)


def _is_left_to_fill(method: Method, name: str) -> bool:
    if name == "cutoffs" and isinstance(method, Indicator | Probability):
        has_categories = isinstance(method, Indicator) and bool(method.categories)
        return not method.cutoffs and not has_categories
    names = [filled for kind, filled in _FILLED_PARAMETERS if isinstance(method, kind)]
    return name in names and getattr(method, name) is None


def _matches_models(method: Method, stated: object, filled: object) -> bool:
    """An indicator method may have a model for each level, from one template or from one each."""
    if isinstance(filled, tuple):
        by_level = stated if isinstance(stated, tuple) else (stated,) * len(filled)
        return len(by_level) == len(filled) and all(
            _matches_models(method, template, model)
            for template, model in zip(by_level, filled, strict=True)
        )
    if not isinstance(filled, Model):
        return stated == filled
    if stated is None:
        kinds = _IDENTIFIED_STRUCTURES if isinstance(method, Intrinsic) else _FITTED_STRUCTURES
        return all(type(structure) in kinds and not structure.filtered for structure in filled)
    if not isinstance(stated, Model):
        return False
    templates = _as_identified(stated) if has_unidentified_terms(stated) else list(stated)
    structures = _as_identified(filled) if has_unidentified_terms(stated) else list(filled)
    return len(templates) == len(structures) and all(map(_matches_structure, templates, structures))


def _as_identified(model: Model) -> list[Structure]:
    """Identification put the nugget first, and dropped one of 0."""
    nuggets: list[Structure] = [part for part in model if isinstance(part, Nugget)]
    others = [part for part in model if not isinstance(part, Nugget)]
    return (nuggets or [Nugget(0)]) + others


def _matches_structure(stated: Structure, filled: Structure) -> bool:
    if type(stated) is not type(filled):
        return False
    fitted_names = [*stated.unset_parameters(), *ANGLES]
    for field in dataclasses.fields(stated):
        stated_value = getattr(stated, field.name)
        filled_value = getattr(filled, field.name)
        if stated_value == filled_value:
            continue
        if field.name not in fitted_names or not _fills_gaps(stated_value, filled_value):
            return False
    return True


def _fills_gaps(stated: object, filled: object) -> bool:
    """A range may be stated along some axes only."""
    if isinstance(stated, tuple) and isinstance(filled, tuple):
        return len(stated) == len(filled) and all(map(_fills_gaps, stated, filled))
    return stated is None or stated == filled
