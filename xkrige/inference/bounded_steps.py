"""The minimum of a convex quadratic within a box, for a handful of unknowns.

SciPy's solvers would take longer to import than a small fit takes to run.
"""

import numpy as np

_ROUNDS_PER_UNKNOWN = 10


def bounded_minimum(
    gradient: np.ndarray, hessian: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    """The s that minimises gᵀs + sᵀHs / 2, for a positive definite H and a box that holds 0.

    This is the active-set method. The free unknowns move towards their minimum, and the first to
    meet a bound is held there. At that minimum, one that is pulled into the box is let go.
    """
    # The unknowns' curvatures can differ by twenty orders of magnitude.
    units = 1 / np.sqrt(np.diag(hessian))
    correlations = hessian * units * units[:, None]
    step = np.zeros(len(gradient))
    sides = np.zeros(len(gradient))  # −1 or 1 where held at the lower or the upper bound
    for _ in range(_ROUNDS_PER_UNKNOWN * len(gradient)):
        free = np.flatnonzero(sides == 0)
        slopes = (gradient + hessian @ step) * units
        move = -units[free] * np.linalg.solve(correlations[free][:, free], slopes[free])
        room = np.where(move < 0, lowest[free], highest[free]) - step[free]
        is_blocked = np.abs(move) > np.abs(room)
        if is_blocked.any():
            fractions = np.divide(room, move, out=np.ones(len(free)), where=is_blocked)
            first = np.argmin(fractions)
            step[free] += fractions[first] * move
            sides[free[first]] = np.sign(move[first])
            continue
        step[free] += move
        inward_pulls = sides * (gradient + hessian @ step) * units
        if not inward_pulls.max() > 0:
            break
        sides[np.argmax(inward_pulls)] = 0
    return step
