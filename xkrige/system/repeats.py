"""Repeated measurements: samples at one place that stay apart, as those with errors do.

They are arranged by their values. A patch that took only the first few would get the lowest, so it
takes them in a scrambled order.
"""

from dataclasses import dataclass

import numpy as np

# Multiples of these irrational numbers spread evenly between 0 and 1.
_STEP_WITHIN_PLACE = 0.6180339887498949
_STEP_BETWEEN_PLACES = 0.7548776662466927
# The lowest bits of a place's box could change with round-off, as from a change of units.
_UNSTEADY_BITS = 8


@dataclass(frozen=True)
class Repeats:
    """Runs of consecutive samples of one variable at one place. Most runs have one sample."""

    firsts: np.ndarray
    run_of_sample: np.ndarray
    # The runs at either end of each variable, which may go on in another part of the samples.
    end_runs: np.ndarray

    @classmethod
    def among(cls, points: np.ndarray, variable_starts: np.ndarray) -> "Repeats":
        """For the samples of all the variables, one after another. A time may be a fourth axis."""
        starts_run = np.zeros(len(points) + 1, bool)
        for axis in range(points.shape[1]):
            starts_run[1:-1] |= points[1:, axis] != points[:-1, axis]
        starts_run[variable_starts] = True
        run_of_sample = np.cumsum(starts_run[:-1]) - 1
        ends = np.clip([variable_starts, variable_starts - 1], 0, len(points) - 1)
        return cls(np.flatnonzero(starts_run[:-1]), run_of_sample, run_of_sample[ends.ravel()])

    def scrambled(self, rows: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Some ascending rows, in such an order that the first few of a run are spread over it."""
        if len(self.firsts) == len(self.run_of_sample):
            return rows
        runs = self.run_of_sample[rows]
        offsets = (boxes[:, rows] >> _UNSTEADY_BITS).sum(axis=0) * _STEP_BETWEEN_PLACES
        keys = (offsets + (rows - self.firsts[runs]) * _STEP_WITHIN_PLACE) % 1
        return rows[np.lexsort((keys, runs))]

    def together(self, reaches: np.ndarray) -> np.ndarray:
        """Reaches that keep or drop each run as a whole, since its order depends on it all."""
        of_runs = np.maximum.reduceat(reaches, self.firsts)
        of_runs[self.end_runs] = np.inf
        return of_runs[self.run_of_sample]
