"""What each kind of method can say of a polygon."""

from dataclasses import replace

from xkrige.errors import InputError
from xkrige.methods.base import Method
from xkrige.methods.composite import categories_of, leaves_of
from xkrige.methods.linear import LinearMethod
from xkrige.system.job import Job
from xkrige.system.outputs import ESTIMATE, STATUS, VARIANCE, Output
from xkrige.system.realizations import SIMULATION

# The mean over a polygon of each point's probability is no probability for the polygon's average.
AREA_SHARE = "area_share"
PROBABILITY = "probability"
COVERAGE = Output(
    "coverage", "share of the polygon's area that has its covariates and a sampled domain", "1"
)

_OF_POLYGONS = (ESTIMATE.name, VARIANCE.name, STATUS.name, SIMULATION, PROBABILITY)
_SIMULATE = "simulate the polygons' averages"


def check_over_polygons(method: Method, job: Job) -> None:
    """Refuse what would not be true of a polygon's average."""
    if job.diagnostics:
        raise InputError(
            "Each point of a polygon has its own samples, so the polygon has no diagnostics. Leave "
            "them out, or krige points."
        )
    if categories_of(method):
        raise InputError(
            "Categories have no average. For a category's share of each polygon, krige a variable "
            "that is 1 in that category and 0 in the others."
        )
    for leaf in leaves_of(method):
        names = [output.name for output in leaf.outputs(job)]
        if job.wants_variance and VARIANCE.name in names and not isinstance(leaf, LinearMethod):
            raise _no_variance(leaf, job)
        others = [name for name in names if name not in _OF_POLYGONS]
        if others and job.realizations is None:
            advice = f"Leave it out, or {_SIMULATE}" if leaf._can_simulate else "Krige a grid"
            raise InputError(
                f"The {others[0]!r} of {type(leaf).__name__} at a polygon's points does not give "
                f"that of its average. {advice}."
            )


def _no_variance(method: Method, job: Job) -> InputError:
    advice = "For the spread too, use a linear kriging method, or simulate with Multigaussian."
    if job.realizations is not None:
        advice = "Take the spread from the realizations."
    elif method._can_simulate:
        advice = f"For the spread too, {_SIMULATE}."
    return InputError(
        f"{type(method).__name__} is not linear in the values, so it gives a polygon's average but "
        f"not that average's variance. Give variance=False. {advice}"
    )


def polygon_outputs(of_points: list[Output], has_gaps: bool) -> list[Output]:
    """The variables of a result over polygons, from those that its points would have.

    `has_gaps` says that some of a polygon may lack a covariate or a domain.
    """
    outputs = []
    for output in of_points:
        if output.name == PROBABILITY:
            long_name = "expected share of the area where {} is at most the cutoff"
            output = replace(output, name=AREA_SHARE, long_name=long_name)
        outputs.append(output)
    return [*outputs, COVERAGE] if has_gaps else outputs
