"""Why a cell has, or lacks, a value. The numbers are part of the stored format."""

NOT_COMPUTED, OK, MASKED, TOO_FEW_SAMPLES, REGULARIZED, SINGULAR = range(6)
MISSING_INPUT, OUTSIDE_HULL, NOT_CONVERGED, TOO_STEEP = range(6, 10)

MEANINGS = (
    "not_computed ok masked too_few_samples regularized singular "
    "missing_input outside_hull not_converged too_steep"
)

# Never stored: the matrix was too ill-conditioned, and is to be solved again with a ridge.
UNSTABLE = 255
