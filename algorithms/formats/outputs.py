"""All or nothing: outputs are written aside, and take their real names only when the whole run has succeeded."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Union

from ..errors import OutputError

PathLike = Union[str, os.PathLike]

_STALE_SIDECARS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")  # they would describe the file that was replaced
_SHAPEFILE_SIDECARS = (".qix", ".sbn", ".sbx", ".prj", ".qpj", ".cpg")  # an old index would hide the new features
_active: ContextVar[Stage | None] = ContextVar("stage", default=None)


def _same_file(first: Path, second: Path) -> bool:
    return first == second or (os.path.exists(first) and os.path.exists(second) and first.samefile(second))  # noqa: PTH110


def write_error(path: PathLike, cause: object) -> OutputError:
    """The error for an output that cannot be written, under the name that the user gave it."""
    stage = _active.get()
    shown = stage.real_name(Path(path)) if stage else path
    reason = getattr(cause, "strerror", None) or cause
    return OutputError(f"{shown} cannot be written: {reason}. Choose a writable folder with enough free space.")


def require_geotiff_name(path: PathLike) -> None:
    """Refuse a raster output whose name promises another format."""
    if Path(path).suffix.lower() not in (".tif", ".tiff"):
        raise OutputError(f"{Path(path).name}: rasters are written as GeoTIFF. End the name with .tif.")


class Stage:
    """Hands out the paths to write to. Get one from `staged`."""

    def __init__(self) -> None:
        self._inputs: list[Path] = []
        self._drafts: dict[Path, Path] = {}
        self._folders: list[Path] = []

    def protect(self, inputs: Iterable[PathLike | None]) -> None:
        """Name files that no output may replace."""
        self._inputs += [Path(path).resolve() for path in inputs if path]
        for source in self._inputs:
            for target in self._drafts:
                if _same_file(source, target):
                    raise OutputError(f"{target} is an input of this run, and would be lost. Choose another name.")

    def file(self, destination: PathLike) -> Path:
        """Where to write what will become `destination`. Files written beside it (sidecars) go along."""
        if Path(destination).is_dir():
            raise OutputError(f"{destination} is a folder. Give the output a file name.")
        return self._draft(destination)

    def optional(self, destination: PathLike | None) -> Path | None:
        """Like `file`, for an output that may be skipped."""
        return self.file(destination) if destination else None

    def folder(self, destination: PathLike) -> Path:
        """A folder whose files will be moved into `destination`, which keeps its other files."""
        if Path(destination).is_file():
            raise OutputError(f"{destination} is a file. Choose a folder for the output.")
        draft = self._draft(destination)
        draft.mkdir(exist_ok=True)
        return draft

    def scratch(self) -> Path:
        """A folder for this run only. It lies beside the first output: on its disk, and where a cluster sees it."""
        return self._new_folder(self._folders[0].parent if self._folders else Path(tempfile.gettempdir()))

    def real_name(self, draft: Path) -> Path:
        """The name by which the user knows a file that is being written."""
        for folder in self._folders:
            if folder in draft.parents:
                return folder.parent / draft.relative_to(folder)
        return draft

    def _draft(self, destination: PathLike) -> Path:
        target = Path(destination).resolve()
        if any(folder in target.parents for folder in self._folders):
            return target  # a caller further out has staged it already
        if target in self._drafts:
            raise OutputError(f"{target} is named for two outputs. Give each its own name.")
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise write_error(target, "it is not an ordinary file")
        try:
            if target.exists() and not os.access(target, os.W_OK):
                raise PermissionError(errno.EACCES, "it is read-only")
            target.parent.mkdir(parents=True, exist_ok=True)
            self._drafts[target] = self._new_folder(target.parent) / target.name
        except OSError as error:
            raise write_error(target, error) from error
        self.protect([])
        return self._drafts[target]

    def _new_folder(self, parent: Path) -> Path:
        self._folders.append(Path(tempfile.mkdtemp(prefix=".terraroof-", dir=parent)))
        return self._folders[-1]

    def _commit(self) -> None:
        """Move every file into place. If one move fails, as on a file that Windows has locked, undo them all."""
        files = [path for draft in self._drafts.values() for path in draft.parent.rglob("*") if path.is_file()]
        self._drafts = {self.real_name(path): path for path in files}
        self.protect([])
        moves: list[tuple[Path, Path]] = []
        for target, draft in self._drafts.items():
            names = [target.name, *(target.name + suffix for suffix in _STALE_SIDECARS)]
            names += [target.stem + suffix for suffix in _SHAPEFILE_SIDECARS if target.suffix.lower() == ".shp"]
            old = [target.with_name(name) for name in names if target.with_name(name).is_file()]
            moves = [(path, draft.with_name(path.name + ".replaced")) for path in old] + moves + [(draft, target)]
        done: list[tuple[Path, Path]] = []
        for source, target in dict(moves).items():
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                source.replace(target)
            except OSError as error:
                for moved_from, moved_to in reversed(done):
                    moved_to.replace(moved_from)
                raise OutputError(
                    f"{self.real_name(source)} cannot be replaced: {error.strerror}. "
                    "Close it in other programs and remove it from the project, or choose another name."
                ) from error
            done.append((source, target))


@contextmanager
def staged(inputs: Iterable[PathLike | None] = ()) -> Iterator[Stage]:
    """Stage outputs for the length of a block. Nested blocks join the outermost, which alone commits."""
    outer = _active.get()
    stage = outer or Stage()
    stage.protect(inputs)
    if outer:
        yield stage
        return
    token = _active.set(stage)
    try:
        yield stage
        stage._commit()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EROFS, getattr(errno, "EDQUOT", None)):
            raise
        raise write_error(error.filename or next(iter(stage._drafts), "The output"), error) from error
    finally:
        _active.reset(token)
        for folder in stage._folders:
            shutil.rmtree(folder, ignore_errors=True)
