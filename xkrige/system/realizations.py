"""Which realizations a simulation is asked for."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import checked_integer
from xkrige.system.outputs import Dimension, Output, Units

# What a user may pass as ``realizations=``: how many, or their numbers.
RealizationsLike: TypeAlias = int | Sequence[int] | np.ndarray

REALIZATION = "realization"
SIMULATION = "simulation"

_MAX_COUNT = 1_000_000
# A number must fit a 32-bit coordinate, as every netCDF file has, and a seed the hash.
_MAX_NUMBER = 2**31 - 1
_MAX_SEED = 2**64 - 1


class Realizations(NamedTuple):
    """A realization is known by its seed and its number, whatever others come with it."""

    seed: int
    numbers: tuple[int, ...]

    @property
    def output(self) -> Output:
        """The variable that holds them."""
        dimension = Dimension(REALIZATION, self.numbers, is_leading=True)
        return Output(SIMULATION, "simulated {}", Units.DATA, dimension=dimension, is_average=True)

    def recorded(self) -> dict[str, object]:
        """As the keywords that ask for them."""
        count = len(self.numbers)
        are_first = self.numbers == tuple(range(count))
        return {"seed": self.seed, "realizations": count if are_first else list(self.numbers)}


def checked_realizations(given: object, seed: object) -> Realizations:
    """What a user passed as ``realizations=`` and ``seed=``."""
    checked_seed = checked_integer("seed", seed, 0, _MAX_SEED)
    if isinstance(given, str) or np.ndim(np.asarray(given, object)) == 0:
        count = checked_integer("realizations", given, 1, _MAX_COUNT)
        return Realizations(checked_seed, tuple(range(count)))
    listed = np.asarray(given, object).tolist()
    numbers = [checked_integer("A realization's number", each, 0, _MAX_NUMBER) for each in listed]
    if not numbers:
        raise InputError("realizations is empty. Give how many are wanted, or their numbers.")
    number, count = Counter(numbers).most_common(1)[0]
    if count > 1:
        raise InputError(f"realizations has the number {number} {count} times. Give it once.")
    return Realizations(checked_seed, tuple(numbers))
