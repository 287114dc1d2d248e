"""Cases that meet a known fault. When one is fixed, delete its function and each `assume` on it."""

from cases import covariates_of

import xkrige as xk


def uses(case, kind):
    return any(isinstance(method, kind) for method in case.methods)


def categories_of_duplicates_are_averaged(case):
    """Coincident samples of categories 1 and 2 become one of category 1.5."""
    return case.variable == "category" and case.duplicates == "mean"


def covariate_gaps_reach_other_domains(case):
    """A row without a covariate is dropped even in a domain whose method needs none."""
    return case.has_gaps and len({covariates_of(method) for method in case.methods}) > 1


def duplicates_are_merged_once_for_all_slices(case):
    """A slice takes the error, covariate or group of a coincident row from another slice."""
    if not case.duplicates or (case.slice_count or 1) == 1:
        return False
    has_more_than_values = case.has_groups or any(map(covariates_of, case.methods))
    return case.errors == "by slice" or (case.has_gaps and has_more_than_values)


def duplicates_are_ordered_by_other_slices(case):
    """Their order sets the last bits, and which of them a full search takes."""
    return bool(case.duplicates and case.errors) and (case.slice_count or 1) > 1


def geometry_comes_from_all_samples(case):
    """All the domains together place a relaxed surface's nodes, and a trend's tangent plane."""
    has_trend = any(isinstance(method, xk.Residual) and method.drift for method in case.methods)
    return uses(case, xk.MinimumCurvature | xk.Harmonic) or (case.region.is_sphere and has_trend)


def domains_crash_without_usable_rows(case):
    """A ValueError takes the place of the refusal."""
    return case.has_domains and case.has_gaps and case.sample_count <= 2
