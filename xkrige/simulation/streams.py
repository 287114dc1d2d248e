"""Which stream of random numbers each field has. Changing any would change every realization."""

import numpy as np

from xkrige.simulation.random_numbers import substreams
from xkrige.system.realizations import Realizations

# A field that plays the truth must not come back as a realization, if both have the same seed.
_CONDITIONAL, _UNCONDITIONAL = range(2)


def realization_streams(
    realizations: Realizations, slice_numbers: np.ndarray, domain: int | None
) -> np.ndarray:
    """For some slices of one domain, which is given by its code, as (realizations, slices)."""
    of_realizations = _streams(realizations, _CONDITIONAL)[:, None]
    return substreams(of_realizations, slice_numbers, domain or 0)


def random_field_streams(realizations: Realizations) -> np.ndarray:
    """One for each realization of a field that has no samples."""
    return _streams(realizations, _UNCONDITIONAL)


def _streams(realizations: Realizations, kind: int) -> np.ndarray:
    return substreams(realizations.seed, kind, realizations.numbers)
