"""Temporary folders, for samples that do not fit in one machine's memory.

A folder's process holds a lock in it, which the system releases however the process ends. So a
folder whose lock can be taken was left by a run that was killed, and the next run removes it.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import tempfile
import threading
import weakref
from pathlib import Path

import dask
import locket

from xkrige.errors import InputError

_PREFIX = "xkrige-"
_SUFFIX = ".samples"
_LOCK = "lock"
# This is written once the lock is held. A folder without it is never removed by another process.
_MARK = "locked-by-xkrige"

_in_use: weakref.WeakValueDictionary[tuple[int, Path], Scratch] = weakref.WeakValueDictionary()
_in_use_lock = threading.Lock()


class Scratch:
    """A new folder in `parent`. It is removed when nothing refers to this object any more."""

    def __init__(self, parent: Path) -> None:
        try:
            parent.mkdir(parents=True, exist_ok=True)
            self.path = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
        except OSError as error:
            raise InputError(no_room(parent, error)) from error
        self._numbers = itertools.count()
        lock = _taken_lock(self.path)
        weakref.finalize(self, _remove_if_own, self.path, lock, os.getpid())
        if lock is not None:  # Some network file systems have no locks.
            (self.path / _MARK).touch()

    def new_file(self) -> Path:
        """A path that has not been used."""
        return self.path / f"{next(self._numbers)}{_SUFFIX}"


def current_scratch() -> Scratch:
    """This process's folder in Dask's ``temporary-directory``."""
    stated = dask.config.get("temporary-directory", None)
    parent = Path(stated or tempfile.gettempdir()).expanduser().absolute()
    with _in_use_lock:
        scratch = _in_use.get((os.getpid(), parent))
        if scratch is None or not scratch.path.is_dir():
            _remove_abandoned(parent)
            scratch = _in_use[os.getpid(), parent] = Scratch(parent)
    return scratch


def no_room(folder: Path, error: OSError) -> str:
    """The message for a folder that cannot be written to."""
    return (
        f"The samples are sorted in temporary files, which cannot be written in {str(folder)!r}: "
        f"{error.strerror}. Choose another folder with DASK_TEMPORARY_DIRECTORY, or with "
        "dask.config.set({'temporary-directory': ...})."
    )


def _remove_abandoned(parent: Path) -> None:
    for folder in parent.glob(f"{_PREFIX}*"):
        with contextlib.suppress(OSError):  # Another run may be removing it too.
            lock = _taken_lock(folder) if _is_own_and_marked(folder) else None
            if lock is not None:
                _remove(folder, lock)


def _is_own_and_marked(folder: Path) -> bool:
    """The parent may be shared with other users, whose folders are not to be trusted."""
    is_own = not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()
    return is_own and not folder.is_symlink() and (folder / _MARK).is_file()


def _taken_lock(folder: Path) -> contextlib.ExitStack | None:
    """The folder's lock, which is held until it is closed. None if it cannot be had."""
    held = contextlib.ExitStack()
    try:
        held.enter_context(locket.lock_file(str(folder / _LOCK), timeout=0, retry_period=0))
    except (locket.LockError, OSError):
        return None
    return held


def _remove_if_own(folder: Path, lock: contextlib.ExitStack | None, process: int) -> None:
    """A forked process has copies of its parent's objects, but does not own their files."""
    if os.getpid() == process:
        _remove(folder, lock)


def _remove(folder: Path, lock: contextlib.ExitStack | None) -> None:
    """Only what xkrige wrote. The mark goes last, so that the next run finishes a removal."""
    with contextlib.suppress(OSError):
        for file in folder.glob(f"*{_SUFFIX}"):
            file.unlink(missing_ok=True)
    if lock is not None:
        lock.close()
    with contextlib.suppress(OSError):
        for name in (_LOCK, _MARK):
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()
