"""Kriging of intrinsic random functions of order k."""

from dataclasses import dataclass, field
from typing import Self

from xkrige.inference.drift_order import order_in_time
from xkrige.inference.identification import Identification, identify
from xkrige.methods.linear import LinearMethod, VarianceScale
from xkrige.methods.sill_limits import repeat_warnings, withheld_warnings
from xkrige.models.checks import checked_number, optional_integer, required
from xkrige.models.model import Model
from xkrige.models.model_checks import has_unidentified_terms
from xkrige.models.quantities import Average, Gradient
from xkrige.models.seamless import SearchLike
from xkrige.models.search import Search
from xkrige.models.space import Space
from xkrige.models.unbounded_structures import Generalized, least_drift_degree
from xkrige.system.drift import Drift
from xkrige.system.sources import FitData

_HIGHEST_ORDER = 2


@dataclass(frozen=True, repr=False)
class Intrinsic(LinearMethod):
    """Kriging with a generalized covariance, which filters a polynomial drift of its order.

    Parameters
    ----------
    model : Model, optional
        Usually `Generalized`, with or without a `Nugget`. Left out, it is identified from the
        samples; ``ds.krige.identify`` shows the candidates. With ``time=`` it is fitted as for
        `Ordinary`.
    order : {0, 1, 2}, optional
        The degree of the drift. Left out, it is identified too.
    search : Search or Seamless, optional
    exclude_radius : float, default 0
        The identification ignores neighbours this near, such as those that share a line's error.
    variance_scale : {"constant", "local"}, optional
        As for `Ordinary`.

    See Also
    --------
    identify : Show the candidates for the model.
    Generalized : The generalized covariance.

    Examples
    --------
    With the order 1, a plane is reproduced exactly.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 8, 0, 8], "y": [0, 0, 8, 8], "t": [0.0, 8, 16, 24]})
    >>> places = pd.DataFrame({"x": [2, 20], "y": [2, 20]})
    >>> method = xk.Intrinsic(xk.Generalized(spline=1), order=1)
    >>> xk.krige(table, "t", places, method).estimate.values.round(3)
    array([ 6., 60.])
    """

    _quantities = (Average, Gradient)
    model: Model | None = None
    order: int | None = None
    search: SearchLike | None = None
    exclude_radius: float = 0
    variance_scale: VarianceScale | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._set(order=optional_integer("order", self.order, 0, _HIGHEST_ORDER))
        self._set(exclude_radius=checked_number("exclude_radius", self.exclude_radius, at_least=0))
        super().__post_init__()

    @property
    def _drift(self) -> Drift:
        return Drift(_least_order(self.model) if self.order is None else self.order)

    def filled_in(self, data: FitData) -> Self:
        if data.job.space.has_time:
            return self._filled_in_time(data)
        if needs_identifying(self):
            found = identification(self, data)
            identified = self.replace(model=found.model, order=found.order)._with_search(data)
            return self._with_variance_scale(identified, data)
        if self.order is None:
            return self.replace(order=identification(self, data).order).filled_in(data)
        return super().filled_in(data)

    def _filled_in_time(self, data: FitData) -> Self:
        """A generalized covariance has no range in time, so the model is fitted by likelihood."""
        if self.order is not None:
            return super().filled_in(data)
        orders = _orders(self, data.job.space)
        with withheld_warnings() as caught:
            lowest = self.replace(order=orders[0]).filled_in(data)
        order = order_in_time(data.replicates, required(lowest.model), data.job.space, orders)
        if order > orders[0]:
            return self.replace(order=order).filled_in(data)
        repeat_warnings(caught)
        return lowest


def _least_order(model: Model | None) -> int:
    """The degree of drift that a model's generalized covariances need."""
    if not isinstance(model, Model):
        return 0
    degrees = [least_drift_degree(part) for part in model if isinstance(part, Generalized)]
    return max(degrees, default=0)


def needs_identifying(method: Intrinsic) -> bool:
    """Whether the method's generalized covariance is left to be identified."""
    return method.model is None or has_unidentified_terms(method.model)


def identification(method: Intrinsic, data: FitData) -> Identification:
    """Identify whichever of the order and the generalized covariance the method leaves out."""
    space = data.job.space
    orders = _orders(method, space)
    # The default search takes all the samples, or stands for them.
    reach = method.search.max_points if isinstance(method.search, Search) else None
    return identify(data.replicates, space, orders, method.model, method.exclude_radius, reach)


def _orders(method: Intrinsic, space: Space) -> list[int]:
    """Those that the method's model and search allow."""
    orders = list(range(_least_order(method.model), _HIGHEST_ORDER + 1))
    if method.order is not None:
        orders = [method.order]
    max_points = None if method.search is None else method.search.max_points
    if max_points is not None:
        orders = [k for k in orders if Drift(k).term_count(space.dimensions) <= max_points]
    return orders
