"""Why a cell has, or lacks, a value. The numbers are part of the stored format."""

NOT_COMPUTED = 0
OK = 1
MASKED = 2
TOO_FEW_SAMPLES = 3
REGULARIZED = 4
SINGULAR = 5
MISSING_INPUT = 6
OUTSIDE_HULL = 7
NOT_CONVERGED = 8
TOO_STEEP = 9
UNSAMPLED_CLASS = 10

MEANINGS = (
    "not_computed ok masked too_few_samples regularized singular "
    "missing_input outside_hull not_converged too_steep unsampled_class"
)

# Never stored: the matrix was too ill-conditioned, and is to be solved again with a ridge.
UNSTABLE = 255
