"""Hypothesis strategies for a `Case`: one for each option, and `cases` to combine them.

They draw only what the documents support, so a refusal of a drawn case is a fault. To add a method,
write its strategy and give it a row in `METHODS`. To add an option, give `Case` a field, and draw
it in `cases`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from cases import LAYOUTS, SAMPLE_DOMAINS, TARGETS, Case, Region, covariates_of
from hypothesis import strategies as st

import xkrige as xk

SEARCH_DIAGNOSTICS = ("n_samples", "n_groups", "nearest_distance", "mean_distance")
WEIGHT_DIAGNOSTICS = ("negative_weights", "lagrange")
SILL_DIAGNOSTICS = ("slope", "efficiency")
CUTOFFS = (0.8, 1.2, 2.0)

PLANES = [
    Region(2),
    Region(3),
    Region(2, origin=(500_000, 6_000_000)),
    Region(3, origin=(500_000, 6_000_000, -2_000)),
    Region(1),
]
ACROSS_THE_DATE_LINE = Region(2, origin=(175, -50), scale=(0.1, 0.1), is_sphere=True)
AROUND_THE_POLE = Region(2, origin=(0, 80), scale=(3, 0.1), is_sphere=True)
SPHERE_WITH_HEIGHT = Region(3, origin=(-5, 40, 0), scale=(0.1, 0.1, 5_000), is_sphere=True)
SPHERES = [ACROSS_THE_DATE_LINE, AROUND_THE_POLE, SPHERE_WITH_HEIGHT]
REGIONS = [*PLANES, *SPHERES]


@dataclass(frozen=True)
class Setting:
    """What a method, its model and its search have to suit."""

    region: Region
    has_groups: bool
    may_fit: bool
    may_filter: bool
    # For comparing two solves of one system, whose round-off differs with the samples' order.
    well_conditioned: bool
    # Whether every search is a `Seamless`, or none is. None leaves it to chance.
    seamless: bool | None


def one_of(*values):
    return st.sampled_from(values)


def one_in(count):
    """True about once in so many draws."""
    return st.sampled_from([False] * (count - 1) + [True])


# Models


@st.composite
def extents(draw, region, keyword):
    """The keywords for a range or a radius: a length, or an ellipse with its angles."""
    length = draw(one_of(61.3, 33.7, 140.9)) * region.unit
    if region.dimensions == 1 or not draw(st.booleans()):
        return {keyword: length}
    lengths = (length, 0.6 * length, 0.45 * length)[: region.dimensions]
    keywords = {keyword: lengths, "azimuth": draw(one_of(0, 35, 90, 161))}
    if region.dimensions == 3:
        keywords["dip"] = draw(one_of(0, -20))
        keywords["roll"] = draw(one_of(0, 25))
    return keywords


@st.composite
def bounded_structures(draw, region, sill, filtered=False):
    kind = draw(
        one_of(xk.Spherical, xk.Exponential, xk.Cubic, xk.Gaussian, xk.Matern, xk.HoleEffect)
    )
    keywords = draw(extents(region, "range"))
    if kind is xk.Matern:
        keywords["smoothness"] = draw(one_of(1.5, 0.8, 2.5))
    return kind(sill=sill, filtered=filtered, **keywords)


@st.composite
def unbounded_structures(draw, region, degree):
    """A structure without a sill that a drift of this degree admits."""
    extent = draw(extents(region, "range"))
    structures = [
        xk.Power(slope=1, exponent=0.7, **extent),
        xk.Power(slope=1, exponent=1.5, **extent),
        xk.Generalized(linear=1, **extent),
    ]
    if degree >= 1:
        structures.append(xk.Generalized(spline=1, **extent))
        structures.append(xk.Generalized(cubic=1, **extent))
    if degree >= 2:
        structures.append(xk.Generalized(linear=1, cubic=0.5, quintic=0.1, **extent))
    return draw(st.sampled_from(structures))


@st.composite
def models_with_sill(draw, setting, sill=1.0, may_filter=True):
    """One or two structures, mostly with a nugget. `sill` is a matrix for several variables."""
    filtering = one_in(3) if may_filter and setting.may_filter else st.just(False)
    model = draw(bounded_structures(setting.region, 0.7 * sill))
    if draw(one_in(3)):
        model += draw(bounded_structures(setting.region, 0.2 * sill, draw(filtering)))
    if setting.well_conditioned or not draw(one_in(4)):
        model += xk.Nugget(0.1 * sill, filtered=draw(filtering))
    return model


@st.composite
def linear_models(draw, setting, degree):
    """Any model for one variable. A degree of −1 is a known mean, which needs a sill."""
    if setting.may_fit and draw(one_in(12)):
        return draw(one_of(xk.Nugget() + xk.Spherical(), None))
    if degree >= 0 and draw(one_in(3)):
        model = draw(unbounded_structures(setting.region, degree))
        if setting.well_conditioned or draw(st.booleans()):
            model += xk.Nugget(0.1)
    else:
        model = draw(models_with_sill(setting))
    if setting.has_groups and setting.may_filter and draw(one_in(3)):
        model += xk.GroupError(0.2)
    return model


@st.composite
def transformed_models(draw, setting):
    """A model of indicators, logarithms or normal scores."""
    if setting.may_fit and draw(one_in(12)):
        return xk.Nugget() + xk.Spherical()
    return draw(models_with_sill(setting, may_filter=False))


def coregionalizations(setting, may_filter):
    return models_with_sill(setting, np.array([[1, -1.8], [-1.8, 9]]), may_filter)


@st.composite
def maybe_moving(draw, structure, region):
    if structure.time_range is None or draw(st.booleans()):
        return structure
    velocity = np.multiply(draw(one_of((7, -3), (-20, 11), (0, 4))), region.unit)
    return structure.replace(velocity=tuple(velocity[: region.dimensions]))


@st.composite
def models_in_time(draw, model, region):
    """A model in space with ranges in time, and maybe structures that only time makes possible."""
    first, *others = model
    if isinstance(first, xk.Generalized) and (first.spline or first.cubic):
        # It would need a drift in time.
        first, others = xk.Power(slope=1, exponent=1, range=first.range), [first, *others]
    structures = [draw(maybe_moving(first.replace(time_range=draw(one_of(3.1, 0.8, 20))), region))]
    for other in others:
        if hasattr(other, "time_range") and other.has_sill:
            other = draw(maybe_moving(other.replace(time_range=draw(one_of(None, 5.3))), region))
        structures.append(other)
    temporal = xk.Exponential(sill=1, range=math.inf, time_range=2.7)
    if first.has_sill and draw(one_in(3)):
        structures[0] = draw(one_of(first, structures[0])) * temporal
    sill = 0.2 * np.array(first.sill) if first.has_sill else 0.2
    if draw(one_in(3)):
        structures.append(temporal.replace(sill=sill))
    if draw(one_in(3)):
        structures.append(xk.Nugget(sill, persistent=True))
    return sum(structures[1:], structures[0])


@st.composite
def methods_in_time(draw, method, region):
    if isinstance(method, dict):
        return {label: draw(methods_in_time(each, region)) for label, each in method.items()}
    if isinstance(method, xk.Transformed):
        return method.replace(method=draw(methods_in_time(method.method, region)))
    search = method.search
    if isinstance(search, xk.Search):
        search = search.replace(time_radius=draw(one_of(None, None, 1.6)))
    elif isinstance(search, xk.Seamless):
        search = search.replace(max_points=2 * search.max_points)
    model = draw(models_in_time(method.model, region))
    if isinstance(method, xk.Universal) and "covariate" in method.external and draw(one_in(2)):
        # Its sill is small, so that it never decides how samples rank.
        length = draw(one_of(math.inf, 61.3 * region.unit))
        coefficient = xk.Gaussian(sill=0.01, range=length, time_range=2.2)
        model += coefficient * xk.Covariate("covariate", centre=0.4, scale=0.3)
    return method.replace(model=model, search=search)


# Searches

SECTOR_RULES = [
    {"sectors": 4, "max_per_sector": 3},
    {"sectors": 3, "max_per_sector": 5, "min_sectors": 2},
    {"sectors": 8, "min_sectors": 2, "min_per_sector": 2},
]
GROUP_RULES = [{"max_per_group": 3}, {"max_per_group": 5, "min_groups": 2}, {"min_groups": 3}]
# For each variable. They are small, so that a few dozen samples make several patches.
PATCH_SIZES = (12, 8, 20, 32)


@st.composite
def searches(draw, setting, drift_terms=1, variable_count=1):
    is_seamless = draw(one_in(3)) if setting.seamless is None else setting.seamless
    if not is_seamless:
        return draw(exact_searches(setting, drift_terms))
    sizes = [size for size in PATCH_SIZES if size > 2 * drift_terms]
    return xk.Seamless(variable_count * draw(st.sampled_from(sizes)))


@st.composite
def exact_searches(draw, setting, drift_terms=1):
    if draw(one_in(6)):
        return None
    region = setting.region
    keywords = {"max_points": draw(one_of(drift_terms + 7, None, drift_terms + 3, 21))}
    if draw(one_in(4)):
        keywords["min_points"] = 4
    if draw(one_in(3)):
        keywords |= draw(extents(region, "radius"))
    if region.dimensions > 1 and draw(one_in(3)):
        keywords |= draw(st.sampled_from(SECTOR_RULES))
    if setting.has_groups and draw(st.booleans()):
        keywords |= draw(st.sampled_from(GROUP_RULES))
    if setting.has_groups and "radius" in keywords and draw(st.booleans()):
        keywords["min_per_group"] = 2
    return xk.Search(**keywords)


# Methods


def polynomial_terms(region, degree):
    return math.comb(region.dimensions + degree, degree)


@st.composite
def simple(draw, setting):
    mean = draw(one_of(1.2, "covariate"))
    return xk.Simple(draw(linear_models(setting, -1)), mean, draw(searches(setting)))


def ordinary(setting):
    return st.builds(xk.Ordinary, linear_models(setting, 0), searches(setting))


@st.composite
def universal(draw, setting):
    degree = draw(one_of(1, 0, 2))
    external = draw(one_of((), ("covariate",)))
    search = draw(searches(setting, polynomial_terms(setting.region, degree) + len(external)))
    return xk.Universal(draw(linear_models(setting, degree)), degree, external, search)


@st.composite
def residual(draw, setting):
    degree = draw(one_of(1, 0, 2))
    external = draw(one_of((), ("covariate",)))
    return xk.Residual(draw(linear_models(setting, 0)), degree, external, draw(searches(setting)))


@st.composite
def intrinsic(draw, setting):
    order = draw(one_of(1, 0, 2))
    search = draw(searches(setting, polynomial_terms(setting.region, order)))
    return xk.Intrinsic(draw(linear_models(setting, order)), order, search)


@st.composite
def cokriging(draw, setting):
    model = draw(coregionalizations(setting, may_filter=True))
    means = draw(one_of(None, (1.2, 0.1)))
    return xk.Cokriging(model, "secondary", draw(searches(setting, variable_count=2)), means)


def indicator(setting):
    common = {
        "model": transformed_models(setting),
        "search": searches(setting),
        "correct": one_of(True, False),
        "simple": st.booleans(),
    }
    of_cutoffs = st.builds(xk.Indicator, cutoffs=st.just(CUTOFFS), **common)
    return of_cutoffs | st.builds(xk.Indicator, categories=st.just((1, 2, 3)), **common)


def probability(setting):
    model = coregionalizations(setting, may_filter=False)
    search = searches(setting, variable_count=2)
    return st.builds(xk.Probability, model, st.just(CUTOFFS), search=search)


def lognormal(setting):
    model = transformed_models(setting)
    return st.builds(xk.Lognormal, model, one_of(None, 0.1), searches(setting))


def transformed(setting):
    return st.builds(
        xk.Transformed,
        ordinary(setting) | universal(setting) | simple(setting),
        power=one_of(0.5, 1, 0.3),
        shift=one_of(0, 2),
        cutoffs=st.just(CUTOFFS),
        quantiles=st.just((0.1, 0.9)),
    )


def multigaussian(setting):
    return st.builds(
        xk.Multigaussian,
        transformed_models(setting),
        cutoffs=st.just(CUTOFFS),
        quantiles=st.just((0.1, 0.9)),
        search=searches(setting),
        tails=one_of(None, (0, 50)),
        declustering=one_of(None, 25 * setting.region.unit),
    )


def disjunctive(setting):
    model = transformed_models(setting)
    return st.builds(xk.Disjunctive, model, st.just(CUTOFFS), searches(setting), one_of(3, 6))


def inverse_distance(setting):
    smoothing = one_of(0, 5 * setting.region.unit)
    return st.builds(xk.InverseDistance, one_of(2, 0, 3.5), smoothing, searches(setting))


def nearest(setting):
    return st.builds(xk.Nearest, exact_searches(setting))


def regularized_spline(setting):
    tension = st.just(0.3 / setting.region.unit)
    smoothing = st.just(0.1) if setting.well_conditioned else one_of(0.1, 0)
    return st.builds(xk.RegularizedSpline, tension, smoothing, searches(setting))


def trend_surface(setting):
    trigonometric = xk.TrendSurface(1, "trigonometric")
    return one_of(xk.TrendSurface(1), xk.TrendSurface(0), xk.TrendSurface(2), trigonometric)


def triangulation(setting):
    return st.just(xk.Triangulation())


def minimum_curvature(setting):
    return st.builds(xk.MinimumCurvature, one_of(0.25, 0), one_of(6, None))


def harmonic(setting):
    return st.builds(xk.Harmonic, one_of(6, None))


@dataclass(frozen=True)
class Abilities:
    """How to draw one kind of method, and what it can be combined with."""

    strategy: Callable
    quantities: tuple[type, ...] = ()
    has_search: bool = True
    is_linear: bool = False
    needs_plane: bool = False
    dimensions: tuple[int, ...] = (1, 2, 3)

    def suits(self, region):
        return region.dimensions in self.dimensions and not (self.needs_plane and region.is_sphere)


ALL_QUANTITIES = (xk.Block, xk.Gradient, xk.Mean)
SURFACE = {"has_search": False, "needs_plane": True}
METHODS = {
    xk.Ordinary: Abilities(ordinary, ALL_QUANTITIES, is_linear=True),
    xk.Universal: Abilities(universal, ALL_QUANTITIES, is_linear=True),
    xk.Simple: Abilities(simple, ALL_QUANTITIES, is_linear=True),
    xk.Residual: Abilities(residual, ALL_QUANTITIES, is_linear=True),
    xk.Intrinsic: Abilities(intrinsic, (xk.Block, xk.Gradient), is_linear=True),
    xk.Cokriging: Abilities(cokriging, ALL_QUANTITIES, is_linear=True),
    xk.Indicator: Abilities(indicator, (xk.Block,)),
    xk.Probability: Abilities(probability, (xk.Block,)),
    xk.Lognormal: Abilities(lognormal, (xk.Block,)),
    xk.Transformed: Abilities(transformed, (xk.Block,)),
    xk.Multigaussian: Abilities(multigaussian, (xk.Block,)),
    xk.Disjunctive: Abilities(disjunctive, (xk.Block,)),
    xk.InverseDistance: Abilities(inverse_distance),
    xk.Nearest: Abilities(nearest),
    xk.RegularizedSpline: Abilities(regularized_spline, (xk.Block, xk.Gradient)),
    xk.TrendSurface: Abilities(trend_surface, (xk.Block, xk.Gradient), **SURFACE),
    xk.Triangulation: Abilities(triangulation, (xk.Gradient,), dimensions=(2,), **SURFACE),
    xk.MinimumCurvature: Abilities(minimum_curvature, dimensions=(2,), **SURFACE),
    xk.Harmonic: Abilities(harmonic, dimensions=(2,), **SURFACE),
}
LINEAR_METHODS = [kind for kind, abilities in METHODS.items() if abilities.is_linear]
METHODS_IN_TIME = [*LINEAR_METHODS, xk.Transformed]


@st.composite
def methods_by_domain(draw, first, kinds, setting):
    """A mapping. Its methods must give the same variables, as all the linear ones do."""
    kind = type(first)
    if kind in LINEAR_METHODS:
        kind = draw(one_of(kind, *(other for other in kinds if other in LINEAR_METHODS)))
    second = draw(METHODS[kind].strategy(setting))
    if kind is xk.Indicator:
        second = second.replace(cutoffs=first.cutoffs, categories=first.categories)
    return dict(zip(SAMPLE_DOMAINS, (first, second), strict=True))


# What is estimated, and where


def all_can(case, ability):
    return all(getattr(METHODS[type(method)], ability) for method in case.methods)


def has_sill(method):
    model = getattr(method, "model", None)
    if model is None:
        return not isinstance(method, xk.Intrinsic)
    return model.has_sill


def target_kinds(region):
    return st.sampled_from([k for k in TARGETS if k != "curvilinear" or region.dimensions > 1])


@st.composite
def blocks(draw, case):
    dimensions = case.region.dimensions
    sides = tuple(side * case.region.unit for side in (12, 7, 4)[:dimensions])
    sizes = [sides[0], sides]
    if case.target_kind not in ("points", "samples"):
        sizes = [None, None, *sizes]
    return xk.Block(draw(st.sampled_from(sizes)), draw(one_of(2, 3, (3, 1, 2)[:dimensions])))


def quantities(case):
    kinds = set(ALL_QUANTITIES)
    for method in case.methods:
        kinds &= set(METHODS[type(method)].quantities)
        if not has_sill(method):
            kinds.discard(xk.Mean)
        if covariates_of(method) and case.target_kind not in ("grid", "descending"):
            kinds.discard(xk.Gradient)
    strategies = {
        xk.Block: blocks(case),
        xk.Gradient: st.just(xk.Gradient()),
        xk.Mean: st.just(xk.Mean()),
    }
    return st.one_of(st.none(), *(strategies[kind] for kind in strategies if kind in kinds))


def diagnostics(case):
    names = []
    if all_can(case, "has_search"):
        names += [name for name in SEARCH_DIAGNOSTICS if case.has_groups or name != "n_groups"]
    if all_can(case, "is_linear") and not isinstance(case.quantity, xk.Gradient):
        names += WEIGHT_DIAGNOSTICS
        if all(map(has_sill, case.methods)):
            names += SILL_DIAGNOSTICS
    return one_of((), tuple(names), tuple(names[::2]), tuple(names[1::2]))


def measurement_errors(case):
    if not all_can(case, "is_linear"):
        return st.none()
    return one_of(None, None, "number", "variable", "by slice")


# Whole cases

# The options that go with any method and with each other.
INDEPENDENT_OPTIONS = {
    "seed": st.integers(0, 99),
    "layout": one_of("scattered", *LAYOUTS),
    "sample_count": one_of(40, 25, 60, 33, 48, 12, 5, 2, 40, 1, 29, 54, 140),
    "slice_count": one_of(None, 3, None, 2, None, 1),
    "has_gaps": st.booleans(),
    "covariate_varies_by_slice": st.booleans(),
    "duplicates": one_of(None, "mean", None, "first"),
    "has_groups": st.booleans(),
    "has_domains": one_in(3),
    "has_mask": one_in(3),
    "has_variance": one_of(True, True, False),
    "dtype": one_of("float64", "float64", "float32"),
    "chunks": one_of("auto", 3, -1, 2),
    "has_lazy_samples": one_in(4),
    "has_lazy_target": one_in(4),
}


@st.composite
def cases(
    draw,
    kinds=tuple(METHODS),
    regions=REGIONS,
    may_fit=True,
    may_filter=True,
    well_conditioned=False,
    seamless=None,
    other_domain_kinds=None,
    **chosen,
):
    """A call that the documents support. `chosen` replaces strategies of independent options."""
    options = draw(st.fixed_dictionaries(INDEPENDENT_OPTIONS | chosen))
    abilities = METHODS[draw(st.sampled_from(kinds))]
    region = draw(st.sampled_from([region for region in regions if abilities.suits(region)]))
    setting = Setting(
        region, options["has_groups"], may_fit, may_filter, well_conditioned, seamless
    )
    method = draw(abilities.strategy(setting))
    if options["has_domains"] and draw(st.booleans()):
        method = draw(methods_by_domain(method, other_domain_kinds or kinds, setting))

    case = Case(method, region, target_kind=draw(target_kinds(region)), **options)
    case = case.replace(errors=draw(measurement_errors(case)))
    case = case.replace(quantity=draw(quantities(case)))
    return case.replace(diagnostics=draw(diagnostics(case)))


@st.composite
def cases_in_time(draw, kinds=METHODS_IN_TIME, **options):
    """As `cases`, with a time axis and stated models."""
    case = draw(cases(kinds, may_fit=False, other_domain_kinds=LINEAR_METHODS, **options))
    method = draw(methods_in_time(case.method, case.region))
    return case.replace(method=method, time=draw(one_of("scattered", "stations")))


@st.composite
def cases_with_classes(draw, **options):
    """As `cases`, with a mean for each soil."""
    case = draw(cases([xk.Universal, xk.Residual], may_fit=False, **options))

    def with_soil(method):
        return method.replace(external=(*method.external, xk.Classes("soil")))

    if isinstance(case.method, dict):
        return case.replace(method={key: with_soil(each) for key, each in case.method.items()})
    return case.replace(method=with_soil(case.method))


@st.composite
def cases_for_polygons(draw):
    """Linear kriging of points in two dimensions, around which polygons can be drawn."""
    regions = [each for each in REGIONS if each.dimensions == 2 and each != AROUND_THE_POLE]
    fixed = {"covariate_varies_by_slice": st.just(False), "has_lazy_target": st.just(False)}
    case = draw(cases(LINEAR_METHODS, regions, may_fit=False, well_conditioned=True, **fixed))
    return case.replace(target_kind="points", quantity=None, diagnostics=(), dtype="float64")


@st.composite
def mixed_cases(draw):
    """A case with some options of another, which often makes a call that is not supported."""
    case = draw(cases())
    donor = draw(cases())
    changes = {}
    for field in fields(Case):
        if draw(one_in(3)):
            changes[field.name] = getattr(donor, field.name)
    case = case.replace(**changes)
    return case.replace(target_kind=draw(target_kinds(case.region)))
