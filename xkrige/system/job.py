"""What a call asks of a method."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from xkrige.models.quantities import Point, Quantity
from xkrige.models.space import Space
from xkrige.system.limits import Limits
from xkrige.system.outline import Outline
from xkrige.system.points import Cells
from xkrige.system.realizations import Realizations


@dataclass(frozen=True)
class Job:
    """What a call asks of any method, apart from the samples and the cells.

    Attributes
    ----------
    space : Space
        Its ``dimensions`` are the number of axes, and ``is_sphere`` says whether they are degrees.
    diagnostics : tuple of str
        The names of those that are asked for.
    has_groups, has_errors : bool
        Whether the call has ``groups=``, and ``error_variance=``.

    See Also
    --------
    xkrige.Method : Its steps are given one.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> @dataclass(frozen=True)
    ... class InVolumes(xk.Method):
    ...     def check(self, job):
    ...         super().check(job)
    ...         if job.space.dimensions < 3:
    ...             raise xk.InputError("InVolumes needs a z.")
    ...     def estimator(self, samples, job, summary): ...
    >>> table = pd.DataFrame({"x": [0, 10, 20], "y": 0, "t": [1.0, 2.0, 9.0]})
    >>> try:
    ...     xk.krige(table, "t", table, InVolumes())
    ... except xk.InputError as error:
    ...     print(error)
    InVolumes needs a z.
    """

    space: Space
    quantity: Quantity = field(default_factory=Point)
    diagnostics: tuple[str, ...] = ()
    has_groups: bool = False
    has_errors: bool = False
    # Whether the result has a variance. A method may save its cost where it does not.
    wants_variance: bool = True
    # In cross-validation, samples this near a withheld one are withheld with it.
    exclude_radius: float = 0.0
    # The target's axes, where it is a rectilinear grid in the samples' own coordinates.
    target_axes: tuple[np.ndarray, ...] | None = None
    # A box of shape (2, 3) around the target, where that is cheap to find or the method needs it.
    target_bounds: np.ndarray | None = None
    # The box of shape (2, 3) that is filled by the curve along which the samples are sorted.
    curve_bounds: np.ndarray | None = None
    # That of all the samples of the domain and slice, where an estimator gets only some of them.
    outline: Outline | None = None
    # What the estimates are clipped to, once the method has given them.
    limits: Limits | None = None
    # From cells to what their kriging variance is multiplied by, in each of an estimator's slices.
    variance_factor: Callable[[Cells], np.ndarray] | None = None
    # What is simulated, in place of an estimate.
    realizations: Realizations | None = None
    # Whether the target's cells lie in rows and columns of the samples' own coordinates.
    is_on_grid: bool = False
    # How far from its centre a cell may search, along each of the lag coordinates. Only simulated
    # blocks do, and it is worked out only where tiles get some of the samples.
    search_margins: np.ndarray | None = None
    # Whether the cells are `Polygons`, over whose points the quantity is averaged.
    over_polygons: bool = False
