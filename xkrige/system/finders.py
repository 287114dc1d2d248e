"""The one place where a method's `search` becomes a finder of neighbourhoods."""

from collections.abc import Sequence

from xkrige.kernels.arguments import UNLIMITED
from xkrige.models.checks import required
from xkrige.models.model import Model
from xkrige.models.seamless import Seamless, SearchLike
from xkrige.models.search import Search, ranking_metric, time_weight
from xkrige.system.class_search import ClassSearch
from xkrige.system.drift import CONSTANT_MEAN, Drift
from xkrige.system.frames import depends_on_north
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import MAX_LOCAL_SIZE, NeighbourhoodFinder
from xkrige.system.outline import Outline
from xkrige.system.patch_rules import PatchRules
from xkrige.system.patch_samples import PatchSamples
from xkrige.system.patch_search import PatchFinder
from xkrige.system.points import Samples
from xkrige.system.sample_search import ExactSearch

# Where each cell needs a factor of its own, one system of more samples than this is too slow.
_MAX_SAMPLES_FOR_EACH_CELL = 200


def neighbourhood_finder(
    variables: Sequence[Samples],
    search: SearchLike,
    model: Model | None,
    job: Job,
    *,
    drift: Drift = CONSTANT_MEAN,
    has_matrix: bool = True,
) -> NeighbourhoodFinder:
    """The finder for a method's `search`. Every method and every fit gets its finder here.

    `model` gives the metric in which samples are ranked. `has_matrix` says whether each
    neighbourhood is to be factorised, which limits its size.
    """
    if isinstance(search, Seamless):
        rules = patch_rules(search, model, drift, job, len(variables))
        outline = job.outline or Outline.of(variables, job.space)
        in_frames = has_matrix and depends_on_north(model or (), drift, job)
        if rules.takes_all(outline):
            needs_patches = in_frames and outline.count > _MAX_SAMPLES_FOR_EACH_CELL
        else:
            needs_patches = in_frames or not job.quantity.is_drift
        if needs_patches:
            return PatchFinder(
                variables, rules, outline, job, in_frames=in_frames, has_matrix=has_matrix
            )
        if not rules.takes_all(outline):
            variables = _most_spread(variables, rules, outline, job)
        search = Search(max_points=None)
    max_size = MAX_LOCAL_SIZE if has_matrix else UNLIMITED

    def exact_search(among: Sequence[Samples], rules: Search) -> ExactSearch:
        metric = ranking_metric(rules, model)
        weight = time_weight(metric, model, job.space) if job.space.has_time else 0.0
        return ExactSearch(among, rules, metric, job, max_size, weight)

    exact = exact_search(variables, search)
    if not drift.indicator_counts:
        return exact
    return ClassSearch(exact, exact_search, drift.indicator_counts)


def _most_spread(
    variables: Sequence[Samples], rules: PatchRules, outline: Outline, job: Job
) -> list[Samples]:
    """The drift of all the samples is one surface, which one well-spread system gives best."""
    rows = PatchSamples(variables, rules, outline, job.curve_bounds).most_spread()
    spread = []
    for samples in variables:
        spread.append(samples.take(rows[(rows >= 0) & (rows < len(samples))]))
        rows = rows - len(samples)
    return spread


def patch_rules(
    search: Seamless, model: Model | None, drift: Drift, job: Job, variable_count: int
) -> PatchRules:
    """The rules of a filled-in `Seamless`, whose systems the variables share equally."""
    return PatchRules(
        space=job.space,
        size=required(search.max_points) // variable_count,
        variable_count=variable_count,
        speed=search.speed,
        model=model,
        covariate_count=drift.covariates,
        indicator_counts=drift.indicator_counts,
    )
