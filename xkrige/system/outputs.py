"""The variables of a result. Each `Output` says all that tiles, stores and files need of it."""

import enum
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import DTypeLike

from xkrige.errors import InputError
from xkrige.system.points import Fields


class Units(enum.Enum):
    """Units that follow from the samples' own.

    Attributes
    ----------
    DATA, DATA_SQUARED
        Those of the estimate, and their square.
    LENGTH
        Those of a distance.

    See Also
    --------
    Output : Takes one.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> from xkrige.extending import MovingWindowMethod, Output, Units
    >>> @dataclass(frozen=True)
    ... class Spread(MovingWindowMethod):
    ...     def outputs(self, job):
    ...         return [*super().outputs(job), Output("spread", units=Units.DATA)]
    ...     def estimate(self, neighbours):
    ...         values = neighbours.values
    ...         return {"estimate": np.nanmean(values, 1), "spread": np.nanstd(values, 1)}
    >>> samples = xk.read_samples(pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]}))
    >>> samples["t"].attrs["units"] = "K"
    >>> samples.krige("t", samples, Spread()).spread.units
    'K'
    """

    DATA = enum.auto()
    DATA_SQUARED = enum.auto()
    LENGTH = enum.auto()


@dataclass(frozen=True)
class Dimension:
    """A dimension that an output adds to those of the target, such as the cutoffs.

    Parameters
    ----------
    name : str
    labels : tuple
        Numbers or text, which become its coordinate.
    has_data_units : bool, default False
        Whether the labels are values of the variable.
    is_leading : bool, default False
        Whether it comes before the dimensions of a stack, and not after them.

    See Also
    --------
    Output : Takes one.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> from xkrige.extending import Dimension, MovingWindowMethod, Output
    >>> @dataclass(frozen=True)
    ... class Ends(MovingWindowMethod):
    ...     def outputs(self, job):
    ...         ends = Output("ends", dimension=Dimension("end", ("low", "high")))
    ...         return [*super().outputs(job), ends]
    ...     def estimate(self, neighbours):
    ...         ends = np.nanquantile(neighbours.values, [0, 1], axis=1)
    ...         return {"estimate": ends.mean(axis=0), "ends": ends}
    >>> table = pd.DataFrame({"x": [0, 10, 20], "y": 0, "t": [1.0, 2.0, 9.0]})
    >>> xk.krige(table, "t", table, Ends()).ends.sel(end="high").values
    array([9., 9., 9.])
    """

    name: str
    labels: tuple[str | float, ...]
    _: KW_ONLY
    has_data_units: bool = False
    is_leading: bool = False


@dataclass(frozen=True)
class Output:
    """One variable of a result.

    Parameters
    ----------
    name : str
    long_name : str, optional
        ``{}`` in it stands for the variable that was estimated. Left out, it is the name.
    units : str or Units, optional
    dtype : str, optional
        An integer type, such as "int32", which is 0 at a cell with no estimate. Left out, it is
        the result's own floats, which are NaN there.
    dimension : Dimension, optional
        Its array then has that as its first axis.
    is_average : bool, default False
        Whether it is the average over the block, where blocks are estimated.

    See Also
    --------
    Dimension, Units : Describe it further.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> from xkrige.extending import MovingWindowMethod, Output
    >>> @dataclass(frozen=True)
    ... class Counting(MovingWindowMethod):
    ...     def outputs(self, job):
    ...         return [*super().outputs(job), Output("found", dtype="int32")]
    ...     def estimate(self, neighbours):
    ...         counts = np.isfinite(neighbours.values).sum(axis=1)
    ...         return {"estimate": np.nanmean(neighbours.values, axis=1), "found": counts}
    >>> table = pd.DataFrame({"x": [0, 10, 20], "y": 0, "t": [1.0, 2.0, 9.0]})
    >>> xk.krige(table, "t", table, Counting(search=xk.Search(radius=12))).found.values
    array([2, 3, 2], dtype=int32)
    """

    name: str
    long_name: str | None = None
    units: str | Units | None = None
    _: KW_ONLY
    dtype: str | None = None
    dimension: Dimension | None = None
    is_average: bool = False

    def __post_init__(self) -> None:
        if self.dtype is not None and np.dtype(self.dtype).kind not in "iu":
            raise InputError(
                f"The output {self.name!r} has dtype={self.dtype!r}. Give an integer type, or "
                "leave it out for floats."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """What it holds for one cell of one slice."""
        return () if self.dimension is None else (len(self.dimension.labels),)

    @property
    def dims(self) -> tuple[str, ...]:
        """The names that go with `shape`."""
        return () if self.dimension is None else (self.dimension.name,)

    def position(self, stack_rank: int) -> int:
        """Where its dimension stands among the result's, after so many of a stack's or before."""
        return 0 if self.dimension is None or self.dimension.is_leading else stack_rank

    def dtype_among(self, floats: DTypeLike) -> np.dtype:
        """Its type, in a result whose floats have this one."""
        return np.dtype(floats if self.dtype is None else self.dtype)

    def blank(
        self, slices: int, cells: int, status: int, floats: DTypeLike = np.float64
    ) -> np.ndarray:
        """Its array for cells that have no estimate, for the reason that `status` gives."""
        fill = np.nan if self.dtype is None else 0
        if self == STATUS:
            fill = status
        return np.full((*self.shape, slices, cells), fill, self.dtype_among(floats))


ESTIMATE = Output("estimate", "{}", Units.DATA, is_average=True)
VARIANCE = Output("variance", "error variance of {}", Units.DATA_SQUARED)
STATUS = Output("status", "why a cell has or lacks a value", dtype="uint8")
# A result may also have this variable, which holds a method's fitted numbers and is no `Output`.
COEFFICIENTS = "coefficients"
# Those numbers, and the multipliers of an explanation, lie along this dimension.
TERM_DIMENSION = "term"


def blank_fields(
    outputs: Iterable[Output], slices: int, cells: int, status: int, floats: DTypeLike = np.float64
) -> Fields:
    """The fields of cells that have no estimate, for the reason that `status` gives."""
    return {output.name: output.blank(slices, cells, status, floats) for output in outputs}
