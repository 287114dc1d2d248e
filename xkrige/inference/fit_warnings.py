"""The warnings that a fit gives, whether by likelihood or by least squares."""

from collections.abc import Sequence

from xkrige.errors import warn
from xkrige.models.model import Model


def warn_of_fit(model: Model, names_at_bounds: Sequence[str], *, is_pure_nugget: bool) -> None:
    """Warn at most once: of a fit without spatial correlation, or else of parameters at bounds."""
    if is_pure_nugget:
        warn(
            f"The fit, {model!r}, is no better than a pure nugget: the samples show no clear "
            "spatial correlation. They may be too few or too far apart."
        )
    elif names_at_bounds:
        warn(
            f"In the fitted {model!r}, the {' and '.join(names_at_bounds)} reached a bound. "
            "Estimates between samples are sound, but the parameter means little. A trend is the "
            "usual cause: try Universal, or give the value."
        )
