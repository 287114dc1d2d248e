"""Methods that hand each domain, or each slice of a stack, to a method of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from xkrige.errors import InputError
from xkrige.methods.base import Method, Output
from xkrige.methods.linear import Ordinary
from xkrige.models.model import Model
from xkrige.models.values import listed, several
from xkrige.system.points import Job


def as_method(given: Any) -> Method:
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


class _Choice(Method):
    """Asks the methods that it holds."""

    @property
    def _covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for leaf in self._leaves() for name in leaf._covariates))

    @property
    def _secondary(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for leaf in self._leaves() for name in leaf._secondary))

    def _check(self, job: Job, *, has_groups: bool, has_errors: bool) -> None:
        for leaf in self._leaves():
            leaf._check(job, has_groups=has_groups, has_errors=has_errors)

    def _outputs(self, job: Job) -> list[Output]:
        first, *others = self._leaves()
        for other in others:
            if other._outputs(job) != first._outputs(job):
                raise InputError(
                    f"{first!r} and {other!r} give different variables, and cannot share a result. "
                    "Use methods of one kind, with the same cutoffs."
                )
        return first._outputs(job)


@dataclass(frozen=True, repr=False)
class ByDomain(_Choice):
    """A method for each domain. Passing a plain mapping as the method does the same.

    Index it by a label for that domain's method.

    Parameters
    ----------
    methods : mapping
        From each label in the ``domains=`` variable to a method or a model. Each is fitted to
        its own domain's samples.
    """

    methods: Any

    def __post_init__(self) -> None:
        pairs = dict(self.methods)
        labels = several(list(pairs))
        if not labels or not all(isinstance(label, str | int | float) for label in labels):
            raise InputError(f"Domain labels must be text or numbers, not {listed(labels)}.")
        methods = zip(labels, map(as_method, pairs.values()), strict=True)
        self._set(methods=tuple(sorted(methods, key=lambda pair: str(pair[0]))))
        if any(isinstance(method, _Choice) for _, method in self.methods):
            raise InputError("Each domain needs a plain method, such as xk.Ordinary().")

    def __getitem__(self, label: Any) -> Method:
        return dict(self.methods)[label]

    def _leaves(self) -> list[Any]:
        return [method for _, method in self.methods]

    def _chosen(self, domain: Any, column: int) -> Any:
        if domain is None:
            raise InputError("A method for each domain needs domains= in the call.")
        if domain not in dict(self.methods):
            raise InputError(
                f"The samples have the domain {domain!r}, but there are methods only for "
                f"{listed(dict(self.methods))}. Add one for it."
            )
        return self[domain]


@dataclass(frozen=True, repr=False)
class BySlice(_Choice):
    """A method for each slice of a stack, as ``fit_each=True`` gives. Index it for one.

    Parameters
    ----------
    methods : sequence
        In the order of the slices, the last dimension fastest.
    """

    methods: Any

    def __post_init__(self) -> None:
        self._set(methods=tuple(map(as_method, several(self.methods))))
        if not self.methods or any(isinstance(method, BySlice) for method in self.methods):
            raise InputError("BySlice needs a method for each slice.")

    def __getitem__(self, index: int) -> Method:
        return self.methods[index]

    def _leaves(self) -> list[Any]:
        return [leaf for method in self.methods for leaf in method._leaves()]

    def _chosen(self, domain: Any, column: int) -> Any:
        return self.methods[column]._chosen(domain, column)
