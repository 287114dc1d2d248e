"""The neighbourhood that stands for all the samples."""

from dataclasses import dataclass, field
from typing import TypeAlias

from xkrige.errors import InputError
from xkrige.models.checks import optional_integer, optional_number
from xkrige.models.search import Search
from xkrige.models.values import Value

# Fewer would leave a patch no samples beyond its own.
_MIN_SIZE = 8


@dataclass(frozen=True, repr=False)
class Seamless(Value):
    """Kriging from all the samples, closely approximated by a smooth blend of local systems.

    Space is covered by overlapping patches, which are small where the samples are dense. Each
    patch has one system, with every sample inside it and ever sparser ones further out. A cell's
    estimate is Σ wₚ Zₚ and its variance Σ wₚ σₚ², over the few patches that cover it, where the
    shares wₚ are smooth and sum to 1. So the map has no jumps, and is exact at the samples.

    Parameters
    ----------
    max_points : int, optional
        The most samples in each system. Larger systems come closer to the kriging of all the
        samples, and a variance costs in proportion to their square. Left out, it is chosen from
        the samples' layout and the model.
    speed : float, optional
        With ``time=``, the horizontal distance that a unit of time counts for in the shape of the
        patches. A higher one gives each system more places and fewer times. Left out, it is the
        one with the least kriging variance, of several that are tried.

    See Also
    --------
    Search : An exact neighbourhood of the nearest samples.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> x, y = np.random.default_rng(0).uniform(0, 100, (2, 1000))
    >>> table = pd.DataFrame({"x": x, "y": y, "t": np.sin(x / 20)})
    >>> model = xk.Nugget(0.01) + xk.Exponential(sill=1, range=80)
    >>> grid = xk.grid((0, 100), (0, 100), spacing=5)
    >>> seamless = xk.krige(table, "t", grid, xk.Ordinary(model, xk.Seamless()))
    >>> from_all = xk.krige(table, "t", grid, xk.Ordinary(model, xk.Search(max_points=None)))
    >>> bool(abs(seamless.estimate - from_all.estimate).max() < 0.01)
    True
    """

    max_points: int | None = None
    speed: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._set(max_points=optional_integer("max_points", self.max_points, _MIN_SIZE))
        self._set(speed=optional_number("speed", self.speed, above=0))

    def _implied_fields(self) -> tuple[str, ...]:
        return ("speed",) if self.speed is None else ()


def check_seamless(search: Seamless, variable_count: int, has_time: bool) -> None:
    """Refuse a size that is too small once the variables have shared it, or an idle speed."""
    if search.speed is not None and not has_time:
        raise InputError(
            f"{search!r} has a speed, but the call has no time axis. Add time= with the name of "
            "that coordinate, or leave out the speed."
        )
    needed = _MIN_SIZE * variable_count
    if search.max_points is not None and search.max_points < needed:
        raise InputError(
            f"The {variable_count} variables share the systems of {search!r}, which leaves each "
            f"too few samples. Give a max_points of at least {needed}, or leave it out."
        )


# What a method takes as its `search`.
SearchLike: TypeAlias = Search | Seamless
