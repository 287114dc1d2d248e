"""Kriging of intrinsic random functions of order k."""

from dataclasses import dataclass
from typing import Any

from xkrige.inference.identification import Identification, identify
from xkrige.methods.base import LocalMethod
from xkrige.methods.linear import LinearMethod
from xkrige.models.model import Model
from xkrige.models.quantities import Block, Gradient
from xkrige.models.search import Search
from xkrige.models.structures import Generalized
from xkrige.models.values import integer, number
from xkrige.system.solver import Drift
from xkrige.system.sources import FitData


@dataclass(frozen=True, repr=False)
class Intrinsic(LinearMethod):
    """Kriging with a generalized covariance, which filters a polynomial drift of its order.

    Parameters
    ----------
    model : Model, optional
        Usually `Generalized`, with or without a `Nugget`. Left out, it is identified from the
        samples; ``ds.krige.identify`` shows the candidates.
    order : {0, 1, 2}, optional
        The degree of the drift. Left out, it is identified too.
    search : Search, optional
    exclude_radius : float, default 0
        The identification ignores neighbours this near. For samples along lines, set it to
        about half the distance between lines.
    """

    _quantities = (Block, Gradient)
    model: Any = None
    order: Any = None
    search: Search | None = None
    exclude_radius: float = 0

    def __post_init__(self) -> None:
        self._set(order=None if self.order is None else integer("order", self.order, 0, 2))
        self._set(exclude_radius=number("exclude_radius", self.exclude_radius, least=0))
        super().__post_init__()

    @property
    def _least_order(self) -> int:
        return max((s._order for s in self.model or () if isinstance(s, Generalized)), default=0)

    @property
    def _is_open(self) -> bool:
        """Whether the generalized covariance is to be identified."""
        return not self.model or any(
            isinstance(s, Generalized) and s.unset_parameters() for s in self.model
        )

    @property
    def _drift(self) -> Drift:
        return Drift(self._least_order if self.order is None else self.order)

    def _identify(self, pool: FitData, model: Model | None) -> Identification:
        most = (self.search and self.search.max_points) or 1000
        orders = [self.order] if self.order is not None else range(self._least_order, 3)
        fitting = [k for k in orders if Drift(k).columns(pool.job.space.dimensions) <= most]
        return identify(pool.replicates, pool.job.space, fitting, model, self.exclude_radius)

    def _fit(self, pool: FitData) -> Any:
        if self._is_open:
            found = self._identify(pool, self.model)
            return LocalMethod._fit(self.replace(model=found.model, order=found.order), pool)
        if self.order is None:
            return self.replace(order=self._identify(pool, self.model).order)._fit(pool)
        return super()._fit(pool)
