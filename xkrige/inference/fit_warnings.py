"""The warnings that a fit gives, whether by likelihood or by least squares."""

from collections.abc import Sequence

import numpy as np

from xkrige.errors import warn
from xkrige.inference.outliers import Outlier
from xkrige.models.model import Model
from xkrige.models.space import Space

_NAMED_OUTLIERS = 5
_SECONDS_PER_DAY = 86_400


def warn_of_fit(model: Model, names_at_bounds: Sequence[str], *, is_pure_nugget: bool) -> None:
    """Warn at most once: of a fit without spatial correlation, or else of parameters at bounds."""
    if is_pure_nugget:
        warn(
            f"The fit, {model!r}, is no better than a pure nugget: the samples show no clear "
            "spatial correlation. They may be too few or too far apart."
        )
    elif names_at_bounds:
        warn(
            f"In the fitted {model!r}, the {' and '.join(names_at_bounds)} reached a bound, so "
            "the samples do not determine it. A trend is the usual cause: try Universal, or give "
            "the value. cross_validate shows how well the model predicts."
        )


def warn_of_few_samples(model: Model, sample_count: int) -> None:
    """Say that the model owes more to the prior than to the samples."""
    warn(
        f"There are too few samples ({sample_count}) to determine a variogram, so {model!r} is "
        "largely a guess, and so is the kriging variance. Give a model that you know from "
        "similar data."
    )


def warn_of_no_degrees_of_freedom(model: Model, sample_count: int) -> None:
    """Say that no sample is left over to show the variance."""
    warn(
        f"The mean or drift fits the samples ({sample_count}) exactly, since they are too few to "
        f"test it. They cannot tell the variance, so that of {model!r} means nothing. Give a "
        "model, or use a drift with fewer terms."
    )


def warn_of_one_time(model: Model) -> None:
    """Say that the samples cannot show how the values change."""
    warn(
        f"The samples all have one time, so they cannot show how the values change, and {model!r} "
        "holds only at that time. Give a model with a time_range to estimate other times."
    )


def warn_of_one_place(model: Model) -> None:
    """Say that the samples cannot show how the values vary in space."""
    warn(
        f"The samples all have one place, so they cannot show how the values vary in space, and "
        f"{model!r} holds only at that place. Give a model with a range to estimate other places."
    )


def warn_of_outliers(outliers: Sequence[Outlier], space: Space) -> None:
    """Name the worst, by their coordinates."""
    if not outliers:
        return
    named = []
    for outlier in outliers[:_NAMED_OUTLIERS]:
        place = ", ".join(f"{axis[0]:.9g}" for axis in space.native(outlier.point[None]))
        if outlier.time is not None:
            place += f", {_shown_time(outlier.time, space)}"
        named.append(f"({place}) by {outlier.deviations:.0f}")
    if len(outliers) > _NAMED_OUTLIERS:
        named.append(f"and {len(outliers) - _NAMED_OUTLIERS:,} more")
    count = "1 outlier" if len(outliers) == 1 else f"{len(outliers):,} outliers"
    warn(
        f"The fit left out {count}. In deviations, the prediction from the neighbours is off at "
        f"{', '.join(named)}. The map still uses every sample: correct or drop any that is wrong, "
        "or with a linear method give it a large error_variance. The largest z-scores of a "
        "cross-validation show their rows and times."
    )


def _shown_time(time: float, space: Space) -> str:
    """The calendar of dates is not known here, so they are shown in the standard one."""
    if space.time_unit != "days":
        return f"time {time:.9g}"
    date = np.datetime64(round(time * _SECONDS_PER_DAY), "s")
    return f"{np.datetime_as_string(date, unit='auto')} in the standard calendar"


def warn_of_twins(template: Model, twin_count: int) -> None:
    """Say that a template without a nugget is bent to pass through twins."""
    warn(
        f"Some samples ({twin_count:,}) almost coincide with others. {template!r} has no nugget "
        "to explain their differences, which distort its fit. Add xk.Nugget()."
    )


def warn_of_swings(model: Model, swing: float) -> None:
    """`swing` is how far the map leaves the values' range, as a multiple of that range."""
    warn(
        f"With {model!r} the map swings wildly: it leaves the range of the values by {swing:.2g} "
        "times that range. The model is too smooth for these samples, and its variance is far "
        "too small. Add xk.Nugget() to have one fitted, or use a rougher structure."
    )
