"""Changes many files of a folder, so that a kill at any moment leaves all of the changes or none."""

import ctypes
import itertools
import os
import shutil
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from nagmimo.drafts import claimed, draft_in

#: A folder with more than this is someone's project, and is not ours to move.
_MOST_ENTRIES = 2000
_CURRENT_FOLDER, _EXCHANGE = -100, 2


def change_at_once(folder: Path, change: Callable[[Path], None]) -> None:
    """``change`` may run twice, on copies made of links. It must replace files, and never write into them.

    A changed copy stands in for the folder while that is changed too, so a shell that is inside it stays there.
    Where the system cannot exchange two folders, the change is made in place.
    """
    folder = folder.resolve()
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with draft_in(folder.parent, is_folder=True) as new:
            change(new)
            new.rename(folder)
        return
    with ExitStack() as stack:
        stack.enter_context(claimed(folder))
        aside = None
        with suppress(OSError):
            aside = _linked_copy(folder, stack)
        if aside is not None:
            change(aside)
        if aside is not None and _exchanged(aside, folder):
            change(aside)
            _exchanged(aside, folder)
        else:
            change(folder)


def _linked_copy(folder: Path, stack: ExitStack) -> Path | None:
    if next(itertools.islice(folder.rglob("*"), _MOST_ENTRIES, None), None) or folder.is_mount():
        return None
    copy = stack.enter_context(draft_in(folder.parent, is_folder=True))
    return shutil.copytree(folder, copy, symlinks=True, copy_function=os.link, dirs_exist_ok=True)


def _exchanged(one: Path, other: Path) -> bool:
    """Python has no call for this. Linux and macOS each have their own."""
    if sys.platform == "win32":
        return False
    system, first, second = ctypes.CDLL(None), bytes(one), bytes(other)
    if hasattr(system, "renameat2"):
        return not system.renameat2(_CURRENT_FOLDER, first, _CURRENT_FOLDER, second, _EXCHANGE)
    return hasattr(system, "renamex_np") and not system.renamex_np(first, second, _EXCHANGE)
