"""A temporary folder for samples that do not fit in one machine's memory."""

import pickle
import shutil
import tempfile
import weakref
from pathlib import Path

import dask

from xkrige.system.points import Samples


class Scratch:
    """Samples in files, by name. The folder goes when the last graph that refers to it does."""

    def __init__(self) -> None:
        parent = dask.config.get("temporary-directory", None)
        self.path = Path(tempfile.mkdtemp(prefix="xkrige-", dir=parent))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def put(self, name: str, samples: Samples) -> str:
        """Write some samples, and return their name."""
        (self.path / name).write_bytes(pickle.dumps(samples, protocol=5))
        return name

    def get(self, name: str) -> Samples:
        """Read samples that may be needed again."""
        return pickle.loads((self.path / name).read_bytes())

    def pop(self, name: str) -> Samples:
        """Read samples, and delete their file."""
        samples = self.get(name)
        (self.path / name).unlink()
        return samples
