"""The finished tasks of a long run, kept on disk so that the same run can pick up after a cancel or a crash."""

from __future__ import annotations

import contextlib
import hashlib
import json
import secrets
import shutil
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .codec import decode, encode
from .settings import cache_folder
from .sources import source_files

KEPT_DAYS = 7
SPARE_DISK = 2**31  # bytes that are always left free; the run matters more than its safety net
_DAY = 86400  # seconds
_NAME_DIGITS = 32  # of the digest; Windows limits a path's length


def _state(name: str) -> list[Any]:
    """What changes when an input does. One that lies elsewhere may change unseen, so it is never the same twice."""
    files, is_complete = source_files(name)
    if not is_complete:
        return [secrets.token_hex()]
    states = []
    for file in files:
        state = file.stat()
        states.append([str(file), state.st_size, state.st_mtime_ns, state.st_ctime_ns])  # a copy keeps its mtime
    return states


def _fingerprint(recipe: object) -> str:
    arrays: list[np.ndarray] = []
    inputs: list[str] = []
    settings = encode(recipe, arrays, inputs)
    states = [_state(name) for name in sorted(set(inputs))]
    code = max(path.stat().st_mtime_ns for path in Path(__file__).parents[1].rglob("*.py"))
    digest = hashlib.sha256(json.dumps([code, settings, states]).encode())
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()[:_NAME_DIGITS]


class Journal:
    """Named by the recipe, so a changed setting, input file or version of TerraRoof starts afresh."""

    def __init__(self, recipe: object) -> None:
        shelf = cache_folder() / "unfinished"
        self._folder = shelf / _fingerprint(recipe)
        with contextlib.suppress(OSError):
            for old in shelf.iterdir():
                if time.time() - old.stat().st_mtime > KEPT_DAYS * _DAY:
                    shutil.rmtree(old)

    def __len__(self) -> int:
        return len(list(self._folder.glob("*.npz")))

    def recall(self, index: int) -> list[Any]:
        """The task's result in a list, which is empty if it was not kept or did not survive whole."""
        try:
            with np.load(self._folder / f"{index}.npz") as stored:
                *arrays, text = (stored[f"arr_{number}"] for number in range(len(stored.files)))
            return [decode(json.loads(text.tobytes()), arrays)]
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):  # absent or damaged: it is done again
            return []

    def keep(self, index: int, result: object) -> None:
        """Store a task's result, if the disk has room."""
        arrays: list[np.ndarray] = []
        text = np.frombuffer(json.dumps(encode(result, arrays)).encode(), np.uint8)
        with contextlib.suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            if shutil.disk_usage(self._folder).free > SPARE_DISK:
                np.savez(self._folder / f"{index}.npz", *arrays, text)

    def discard(self) -> None:
        """Delete all that was kept."""
        shutil.rmtree(self._folder, ignore_errors=True)
