"""Files and frames, as people have them, to a Dataset of samples."""

from xkrige.io.reading.reader import read_samples

__all__ = ["read_samples"]
