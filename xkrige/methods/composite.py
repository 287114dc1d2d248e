"""Methods that hand each domain, or each slice of a stack, to a method of its own.

The plain methods that they hold, which do the work, are their leaves.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from xkrige.errors import InputError
from xkrige.methods.base import Method
from xkrige.methods.indicator import Indicator
from xkrige.methods.linear import Ordinary
from xkrige.models.checks import as_tuple, listed, plain_scalar
from xkrige.models.model import Model
from xkrige.models.values import Converted, default
from xkrige.system.job import Job
from xkrige.system.outputs import Output
from xkrige.system.points import Estimator, Samples

DomainLabel: TypeAlias = str | int | float
# A mapping's type of key must match exactly, so no union would admit all the labels that work.
MethodsByDomain: TypeAlias = Mapping[Any, Method | Model | None]
MethodLike: TypeAlias = Method | Model | MethodsByDomain | None


_Pairs: TypeAlias = tuple[tuple[DomainLabel, Method], ...]


def as_method(given: object) -> Method:
    """What a user may pass as a method."""
    if given is None or isinstance(given, Model):
        return Ordinary(given)
    if hasattr(given, "coords"):
        raise InputError(
            "The target stands where the method belongs. On a DataArray, leave out the name."
        )
    if isinstance(given, Mapping):
        return ByDomain(given)
    if not isinstance(given, Method):
        raise InputError(
            f"method must be a method such as xk.Ordinary(), a model such as xk.Spherical(), or a "
            f"mapping from domains to those; not {given!r}."
        )
    return given


class _CompositeMethod(Method):
    """Answers for its leaves."""

    @property
    def covariate_names(self) -> tuple[str, ...]:
        names = [name for leaf in leaves_of(self) for name in leaf.covariate_names]
        return tuple(dict.fromkeys(names))

    @property
    def secondary_names(self) -> tuple[str, ...]:
        names = [name for leaf in leaves_of(self) for name in leaf.secondary_names]
        return tuple(dict.fromkeys(names))

    def check(self, job: Job) -> None:
        for leaf in leaves_of(self):
            leaf.check(job)

    def outputs(self, job: Job) -> list[Output]:
        first, *others = leaves_of(self)
        outputs = first.outputs(job)
        for other in others:
            if other.outputs(job) != outputs:
                raise InputError(
                    f"{first!r} and {other!r} give different variables, and cannot share a result. "
                    "Use methods of one kind, with the same cutoffs."
                )
        return outputs

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        raise InputError(
            f"{type(self).__name__} only chooses among methods. Index it for one that estimates."
        )


@dataclass(frozen=True, repr=False)
class ByDomain(_CompositeMethod):
    """A method for each domain. Passing a plain mapping as the method does the same.

    Index it by a label for that domain's method.

    Parameters
    ----------
    methods : mapping
        From each label in the ``domains=`` variable to a method or a model. Each is fitted to
        its own domain's samples.

    See Also
    --------
    BySlice : A method for each slice of a stack.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0], "rock": ["old", "young"]})
    >>> places = pd.DataFrame({"x": [9, 9], "y": 0, "rock": ["old", "young"]})
    >>> method = xk.ByDomain({"old": xk.InverseDistance(), "young": xk.Nearest()})
    >>> xk.krige(table, "t", places, method, domains="rock").estimate.values.round(3)
    array([1., 3.])
    """

    methods: Converted[MethodsByDomain | _Pairs, _Pairs] = default(())

    def __post_init__(self) -> None:
        given = _as_pairs(self.methods)
        labels = _checked_labels([label for label, _ in given])
        methods = [as_method(method) for _, method in given]
        if any(isinstance(method, _CompositeMethod) for method in methods):
            raise InputError("Each domain needs a plain method, such as xk.Ordinary().")
        pairs = zip(labels, methods, strict=True)
        self._set(methods=tuple(sorted(pairs, key=lambda pair: str(pair[0]))))

    def __getitem__(self, label: DomainLabel) -> Method:
        return dict(self.methods)[label]


def _as_pairs(methods: MethodsByDomain | _Pairs) -> list[tuple[object, object]]:
    """The labels and methods as they were given. A dict would hide a repeated label."""
    try:
        pairs = methods.items() if hasattr(methods, "items") else methods
        return [(label, method) for label, method in pairs]
    except (TypeError, ValueError):
        raise InputError(
            f"methods must map each domain's label to a method, not be {methods!r}."
        ) from None


def _checked_labels(given: list[object]) -> list[object]:
    labels = [plain_scalar(label) for label in given]
    if not labels or not all(_is_domain_label(label) for label in labels):
        raise InputError(f"Domain labels must be text or finite numbers, not {listed(labels)}.")
    for label, count in Counter(labels).items():
        if count > 1:
            raise InputError(f"The domain {label!r} has {count} methods. Give it one.")
    return labels


def _is_domain_label(label: object) -> bool:
    """JSON cannot hold an infinite number or NaN."""
    if isinstance(label, float):
        return math.isfinite(label)
    return isinstance(label, DomainLabel)


@dataclass(frozen=True, repr=False)
class BySlice(_CompositeMethod):
    """A method for each slice of a stack, as ``fit_each=True`` gives. Index it for one.

    Parameters
    ----------
    methods : sequence
        In the order of the slices, the last dimension fastest.

    See Also
    --------
    ByDomain : A method for each domain.

    Examples
    --------
    >>> import xarray as xr, xkrige as xk
    >>> values = {"t": (("day", "i"), [[1.0, 3.0], [1.0, 3.0]])}
    >>> samples = xr.Dataset(values, {"x": ("i", [0, 10]), "y": ("i", [0, 0])})
    >>> method = xk.BySlice([xk.Nearest(), xk.InverseDistance()])
    >>> cell = xk.grid((0, 5), (-1, 1), shape=1)
    >>> samples.krige("t", cell, method).estimate.values.ravel().round(3)
    array([1. , 1.2])
    """

    methods: Converted[Sequence[MethodLike], tuple[Method, ...]] = default(())

    def __post_init__(self) -> None:
        self._set(methods=tuple(as_method(method) for method in as_tuple(self.methods)))
        if not self.methods or any(isinstance(method, BySlice) for method in self.methods):
            raise InputError("BySlice needs a method for each slice.")

    def __getitem__(self, index: int) -> Method:
        return self.methods[index]


def leaves_of(method: Method) -> list[Method]:
    """The plain methods within a method, which may be only itself."""
    if isinstance(method, ByDomain):
        return [leaf for _, leaf in method.methods]
    if isinstance(method, BySlice):
        return [leaf for of_slice in method.methods for leaf in leaves_of(of_slice)]
    return [method]


def with_each_leaf(method: Method, change: Callable[[Method], Method]) -> Method:
    """The same arrangement, with a function applied to each plain method."""
    if isinstance(method, ByDomain):
        return ByDomain({label: change(leaf) for label, leaf in method.methods})
    if isinstance(method, BySlice):
        return BySlice([with_each_leaf(of_slice, change) for of_slice in method.methods])
    return change(method)


def leaf_for(method: Method, domain: Hashable | None, slice_number: int) -> Method:
    """The plain method for one domain, by its label, and one slice."""
    if isinstance(method, BySlice):
        method = method.methods[slice_number]
    if not isinstance(method, ByDomain):
        return method
    if domain is None:
        raise InputError("A method for each domain needs domains= in the call.")
    by_label: dict[Hashable, Method] = dict(method.methods)
    if domain not in by_label:
        raise InputError(
            f"The samples have the domain {domain!r}, but there are methods only for "
            f"{listed(by_label)}. Add one for it."
        )
    return by_label[domain]


def is_stackable(method: Method) -> bool:
    """Whether every leaf can solve many slices of a stack with one set of weights."""
    return all(leaf._is_stackable for leaf in leaves_of(method))


def needs_target_bounds(method: Method) -> bool:
    """Whether any leaf must know the target's extent before it estimates a cell."""
    return any(leaf._needs_target_bounds for leaf in leaves_of(method))


def categories_of(method: Method) -> tuple[str | float, ...]:
    """The categories that the variable takes, or none where it is a measurement."""
    first = leaves_of(method)[0]
    return first.categories if isinstance(first, Indicator) else ()
