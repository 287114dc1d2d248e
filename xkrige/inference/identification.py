"""Automatic identification of an intrinsic random function: its order, then its covariance.

This follows Delfiner's procedure, as Ramos and Vázquez (1981, IV.7) give it. `drift_order` chooses
the order k, and `covariance_regression` fits each form of generalized covariance that k allows.
The form with p terms is scored on n withheld samples by

    ln(mean squared error) + 2p / n + ln²(mean squared z-score).

So a further term, or a kriging variance that is too large or too small, must be made up for by a
smaller error. The admissible form with the lowest score is chosen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from xkrige.inference.covariance_regression import TERMS, CovarianceRegression, FormFit
from xkrige.inference.drift_order import mean_ranks
from xkrige.inference.fit_warnings import warn_of_outliers
from xkrige.inference.gaps import Gaps, gaps_among
from xkrige.inference.increments import WithheldSamples
from xkrige.inference.outliers import screen_outliers
from xkrige.inference.survey_layout import SurveyLayout, pooled_subsets
from xkrige.models.model import Model
from xkrige.models.model_checks import has_unidentified_terms
from xkrige.models.space import Space
from xkrige.models.structures import Nugget
from xkrige.models.unbounded_structures import Generalized
from xkrige.system.drift import Drift
from xkrige.system.points import Samples

_MIN_SAMPLES = 3


@dataclass(frozen=True, kw_only=True)
class Identification:
    """The order and the model. If forms were compared, `table` lists them with the best first."""

    order: int
    model: Model
    table: pd.DataFrame | None = None


def identify(
    replicates: Sequence[Samples],
    space: Space,
    orders: Sequence[int],
    template: Model | None,
    exclude_radius: float,
    reach: int | None,
) -> Identification:
    """Choose one of the orders, and then a generalized covariance.

    With a template that has no `Generalized` whose terms are left out, only the order is chosen.
    `reach` is the most samples that a cell's estimate will be drawn from, or None for any.
    """
    if max(map(len, replicates), default=0) < _MIN_SAMPLES:
        return Identification(order=orders[0], model=Generalized(linear=0))
    if template is None:
        template = Nugget() + Generalized()
    if has_unidentified_terms(template):
        replicates = _without_outliers(replicates, space, max(orders))
    gaps = [gaps_among(samples, space) for samples in replicates]
    # A drift shows across the gaps, and the smoothness that needs a higher order along the lines.
    views = [replicates, _spread_out(replicates, gaps)] if any(gaps) else [replicates]
    ranks = max(
        (mean_ranks(view, space, orders, exclude_radius) for view in views), key=_best_order
    )
    order = _best_order(ranks)
    if not has_unidentified_terms(template):
        return Identification(order=order, model=template)

    withheld = WithheldSamples(replicates, gaps, space, exclude_radius, reach)
    regression = CovarianceRegression(withheld, space, order, template)
    fits = [regression.fit(form) for form in regression.forms()]
    fits = _best_first(fits, regression.increment_count)
    if not fits[0].is_admissible:  # No form has a score: the drift explains everything.
        fits[0] = replace(fits[0], coefficients=regression.stated_coefficients())
    table = pd.DataFrame([_table_row(fit) for fit in fits])
    table.attrs = {"order": order, "mean_rank": ranks}
    return Identification(order=order, model=regression.model(fits[0].coefficients), table=table)


def _best_order(ranks: dict[int, float]) -> int:
    return min(ranks, key=lambda order: ranks[order])


def _spread_out(replicates: Sequence[Samples], gaps: Sequence[Gaps | None]) -> list[Samples]:
    return [
        samples if own_gaps is None else samples.take(own_gaps.spread_rows)
        for samples, own_gaps in zip(replicates, gaps, strict=True)
    ]


def _without_outliers(replicates: Sequence[Samples], space: Space, order: int) -> list[Samples]:
    layout = SurveyLayout.of(pooled_subsets([[samples] for samples in replicates], space), space)
    screened = screen_outliers(layout, Drift(order))
    warn_of_outliers(screened.outliers, space)
    return [samples for (samples,) in screened.replicates]


def _best_first(fits: Sequence[FormFit], increment_count: int) -> list[FormFit]:
    """By score. Last come those with none: forms that are not admissible, or make no error."""
    scores = [fit.misfit + 2 * len(fit.form) / increment_count for fit in fits]
    return [fits[index] for index in np.argsort(scores, kind="stable")]


def _table_row(fit: FormFit) -> dict[str, str | float | bool]:
    return {
        "form": " + ".join(TERMS[term] for term in fit.form),
        **dict(zip(TERMS, fit.coefficients, strict=True)),
        "admissible": fit.is_admissible,
        "mean_squared_error": fit.mean_squared_error,
        "standardised_error": fit.mean_squared_zscore,
    }
