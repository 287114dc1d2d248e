"""The advice that a map gets if it goes below 0, though its samples never do.

Only the tiles can tell without a second kriging, so it is given as they are computed.
"""

import numpy as np

from xkrige.errors import warn_from_task
from xkrige.system.points import Fields
from xkrige.system.realizations import SIMULATION

# As a fraction of the greatest sample. An estimate this little below 0 is only round-off.
_ROUND_OFF = 1e-9


class NegativeEstimateCheck:
    """Watches the tiles of one result, and warns of the first that has a negative estimate."""

    def __init__(self, name: str, least_sample: float, greatest_sample: float) -> None:
        self._name = name
        self._has_zeros = least_sample == 0
        self._threshold = -_ROUND_OFF * greatest_sample
        self._has_warned = False

    def __call__(self, fields: Fields) -> None:
        is_simulated = SIMULATION in fields
        values = fields[SIMULATION if is_simulated else "estimate"]
        if self._has_warned or not np.any(values < self._threshold):
            return
        self._has_warned = True
        alternative = "xk.Transformed() suits skewed values, and stays above 0."
        if self._has_zeros:
            alternative = "xk.Multigaussian() suits values with many zeros, and stays within them."
        subject = "simulated values" if is_simulated else "estimates"
        warn_from_task(
            f"The samples of {self._name!r} are never negative, but some {subject} are. If the "
            f"variable cannot be, clip them with limits=(0, None). {alternative}"
        )
