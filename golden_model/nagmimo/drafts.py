"""Hidden files and folders that are being written. Each is locked for as long as its writer lives."""

import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_NAME = re.compile(r"\.[0-9a-f]{32}\.partial")


@contextmanager
def draft_in(folder: Path, is_folder: bool = False) -> Iterator[Path]:
    """A new, empty file or folder, which is removed unless it has been renamed."""
    clear_stale(folder)
    while True:
        draft = folder / f".{uuid.uuid4().hex}.partial"
        try:
            draft.mkdir() if is_folder else draft.touch(exist_ok=False)
            with claimed(draft):
                # Another run may have taken it for stale, in the moment before it was locked.
                if draft.exists():
                    yield draft
                    return
        finally:
            _remove(draft)


def clear_stale(folder: Path) -> None:
    """Removes the drafts of runs that were killed."""
    with suppress(OSError):
        for name in filter(_NAME.fullmatch, os.listdir(folder)):  # noqa: PTH208
            with claimed(folder / name) as is_free:
                if is_free:
                    _remove(folder / name)


@contextmanager
def claimed(path: Path) -> Iterator[bool]:
    """Locks it, if it is free and the file system has locks, and says whether it did."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor, is_locked = None, False
    try:
        with suppress(OSError):
            descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_locked = True
        yield is_locked
    finally:
        if descriptor is not None:
            os.close(descriptor)


def _remove(draft: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(draft) if draft.is_dir() else draft.unlink()
