"""The kriging system behind one cell, in the variables' own units."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.dispatch import BoundPlan
from xkrige.methods.linear import LinearEstimator, LinearMethod
from xkrige.methods.plan import Assignment
from xkrige.models.checks import required
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging
from xkrige.system.patches import Patches
from xkrige.system.points import Cells, Samples
from xkrige.system.weights import Keep, KrigingWeights


@dataclass(frozen=True, eq=False)
class Explanation:
    """The samples that one cell used. Each array has an item for each of them."""

    assignment: Assignment
    rows: np.ndarray  # their `Samples.rows`
    variables: np.ndarray  # 0 for the kriged variable, and from 1 for the secondary ones
    weights: np.ndarray
    distances: np.ndarray
    multipliers: dict[str, float]  # the Lagrange multiplier of each drift term, about the cell
    lagrange: float


def explain_cell(bound: BoundPlan, cell: Cells) -> Explanation:
    """For one cell that has an estimate, in a plan of one slice whose samples have their `rows`."""
    of_domain = bound.estimators[0 if cell.domains is None else int(cell.domains[0])]
    assignment = of_domain.assignment
    method = assignment.method
    if not isinstance(method, LinearMethod) or not isinstance(of_domain.estimator, LinearEstimator):
        raise InputError(f"explain needs one of xkrige's linear kriging methods, not {method!r}.")
    kriging = of_domain.estimator.kriging
    cell = assignment.selection.narrowed_cells(cell)
    ((weights,),) = kriging.weights(
        cell, keep=Keep.WEIGHTS | Keep.ESTIMATE_COVARIANCE | Keep.LAGRANGE_TERMS
    )
    members = weights.neighbourhoods.members_by_cell()[0]
    is_used = members >= 0
    samples = kriging.finder.samples.take(members[is_used])
    variables = kriging.finder.variable_of(members[is_used])
    scales = weights.column_scales()[is_used]
    return Explanation(
        assignment=assignment,
        rows=required(samples.rows),
        variables=variables,
        weights=weights.matrix[0, is_used] * scales,
        distances=kriging.job.space.distances(cell.points, samples.points),
        multipliers=_cell_multipliers(method, kriging, weights),
        lagrange=weights.lagrange()[0],
    )


def _cell_multipliers(
    method: LinearMethod, kriging: Kriging, weights: KrigingWeights
) -> dict[str, float]:
    """Those of the cell's one system, or else the blend of those of its patches."""
    systems = weights.of_pairs or weights
    shares = np.ones(1)
    if isinstance(systems.neighbourhoods, Patches):
        shares = systems.neighbourhoods.shares
    multipliers: dict[str, float] = defaultdict(float)
    for number, members in enumerate(systems.neighbourhoods.members_by_cell()):
        is_used = members >= 0
        samples = kriging.finder.samples.take(members[is_used])
        variables = kriging.finder.variable_of(members[is_used])
        terms = _drift_terms(method, kriging.job, samples, weights.cells, variables)
        sums = systems.lagrange_terms[number, is_used] / systems.column_scales()[is_used]
        for term, multiplier in _multipliers(terms, sums).items():
            multipliers[term] += shares[number] * multiplier
    return dict(multipliers)


def _drift_terms(
    method: LinearMethod, job: Job, samples: Samples, cell: Cells, variables: np.ndarray
) -> dict[str, np.ndarray]:
    """Each term of the drift at the samples, with the cell as its origin."""
    drift = method._drift
    terms = {}
    if drift.has_constant:
        labels = ["1", *(f"1 of {name}" for name in method.secondary_names)]
        for variable, label in enumerate(labels):
            terms[label] = (variables == variable).astype(float)
    offsets = job.space.lags(cell.points, samples.points, cell.frames)
    factors = [*offsets.T, np.ones(len(samples))]
    names = ["x", "y", "z", ""]
    for first, second in drift.monomials(job.space.dimensions):
        terms[f"{names[first]} {names[second]}".strip()] = factors[first] * factors[second]
    for index in range(drift.covariates):
        differences = required(samples.covariates) - required(cell.covariates)
        terms[method.covariate_names[index]] = differences[:, 0, index]
    return terms


def _multipliers(terms: dict[str, np.ndarray], sums: np.ndarray) -> dict[str, float]:
    """Recover each μₗ from Σₗ μₗ fₗ at the samples. The solver has a basis of its own."""
    sizes = np.array([np.abs(column).max() or 1.0 for column in terms.values()])
    design = np.reshape(list(terms.values()), (len(terms), len(sums))).T / sizes
    multipliers = np.linalg.lstsq(design, sums)[0] / sizes
    return dict(zip(terms, multipliers, strict=True))
