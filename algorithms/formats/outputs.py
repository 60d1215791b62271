"""All or nothing: outputs are written aside, and take their real names only when the whole run has succeeded."""

from __future__ import annotations

import errno
import itertools
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Union

from ..errors import OutputError

PathLike = Union[str, os.PathLike]

_STALE_SIDECARS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")  # they would describe the file that was replaced
_SHAPEFILE_PARTS = (".shx", ".dbf")
_SHAPEFILE_SIDECARS = (".qix", ".sbn", ".sbx", ".prj", ".qpj", ".cpg")  # an old index would hide the new features
_DISK_FAULTS = (errno.ENOSPC, errno.EFBIG, errno.EROFS, getattr(errno, "EDQUOT", errno.ENOSPC))
_OF_THE_DISK = re.compile(
    r"disk|no space|quota|too large|I/O|permission|read-?only|fwrite|writing|unable to open", re.I
)
_NAME_BYTES = 4  # of chance in a draft folder's name; Windows limits a path's length
_PRIVATE, _INHERITED = 0o700, 0o777  # on Windows, any mode but the first takes the parent's permissions
_REPLACED = ".replaced"  # ends the name of an earlier file while the new one is moved in
_IN_USE = "Remove it from the project and close it in other programs"
_active: ContextVar[Stage | None] = ContextVar("stage", default=None)
ROOM_TO_SPARE = 2**16  # bytes; a disk with less room may have filled while a file was written


def _identity(path: Path) -> object:
    """What is equal for two names of one file, through links and in any letter case."""
    try:
        state = path.stat()
    except (OSError, ValueError):
        return path
    return (state.st_dev, state.st_ino) if state.st_ino else path  # some network drives number no file


def _shown(path: PathLike) -> PathLike:
    stage = _active.get()
    return stage.real_name(Path(path)) if stage else path


def write_error(path: PathLike, cause: object) -> OutputError:
    """The error for an output that the disk would not take, under the name that the user gave it."""
    reason = getattr(cause, "strerror", None) or cause
    return OutputError(f"{_shown(path)} cannot be written: {reason}. Choose a writable folder with enough free space.")


def _is_disk_full(folder: Path) -> bool:
    try:
        return shutil.disk_usage(folder).free < ROOM_TO_SPARE
    except OSError:  # the output is in a database
        return False


def driver_error(path: PathLike, message: object) -> OutputError:
    """The error for what GDAL would not write. That is as often the format's limit as the disk's."""
    if _OF_THE_DISK.search(str(message)) or _is_disk_full(Path(path).parent):
        return write_error(path, message)
    return OutputError(
        f"{_shown(path)} cannot be written: {message}. Its format may not take this name, field or geometry: "
        "choose another format, such as GeoPackage."
    )


def require_geotiff_name(path: PathLike) -> None:
    """Refuse a raster output whose name promises another format."""
    if Path(path).suffix.lower() not in (".tif", ".tiff"):
        raise OutputError(f"{Path(path).name}: rasters are written as GeoTIFF. End the name with .tif.")


def _with_sidecars(target: Path) -> list[Path]:
    """The files that a new `target` replaces or makes stale."""
    names = [target.name, *(target.name + suffix for suffix in _STALE_SIDECARS)]
    if target.suffix.lower() == ".shp":
        names += [target.stem + suffix for suffix in (*_SHAPEFILE_PARTS, *_SHAPEFILE_SIDECARS)]
    return [target.with_name(name) for name in names if target.with_name(name).is_file()]


def _require_replaceable(target: Path) -> None:
    """Windows keeps a file that a program has open, and only an attempt tells. Renaming it to itself is harmless."""
    if target.exists() and not os.access(target, os.W_OK):
        raise OutputError(f"{target} cannot be written: it is read-only. Choose another name.")
    for file in _with_sidecars(target):
        try:
            file.replace(file)
        except PermissionError as error:
            raise OutputError(
                f"{file} is in use, and cannot be replaced. {_IN_USE}, or choose another name."
            ) from error


class Stage:
    """Hands out the paths to write to. Get one from `staged`."""

    def __init__(self) -> None:
        self._named_inputs: set[str] = set()
        self._inputs: set[object] = set()
        self._drafts: dict[Path, Path] = {}
        self._folders: list[Path] = []

    def protect(self, inputs: Iterable[PathLike | None]) -> None:
        """Name inputs that no output may replace, nor any file that they are read from, such as a VRT's tiles."""
        for name in {os.fspath(path) for path in inputs if path} - self._named_inputs:
            from ..execution.sources import source_files  # needs GDAL, which the plugin must load without

            self._named_inputs.add(name)
            files, _ = source_files(name)
            self._inputs.update(map(_identity, [Path(name).absolute(), *files]))
        self._require_no_input(self._drafts)

    def _require_no_input(self, targets: Iterable[Path]) -> None:
        for target in targets:
            if _identity(target) in self._inputs:
                raise OutputError(f"{target} is an input of this run, and would be lost. Choose another name.")

    def file(self, destination: PathLike) -> Path:
        """Where to write what will become `destination`. Files written beside it (sidecars) go along."""
        if os.path.isdir(destination):  # noqa: PTH112  (Path raises on a name that is too long)
            raise OutputError(f"{destination} is a folder. Give the output a file name.")
        return self._draft(destination)

    def optional(self, destination: PathLike | None) -> Path | None:
        """Like `file`, for an output that may be skipped."""
        return self.file(destination) if destination else None

    def folder(self, destination: PathLike) -> Path:
        """A folder whose files will be moved into `destination`, which keeps its other files."""
        if os.path.isfile(destination):  # noqa: PTH113
            raise OutputError(f"{destination} is a file. Choose a folder for the output.")
        draft = self._draft(destination)
        draft.mkdir(exist_ok=True)
        return draft

    def scratch(self) -> Path:
        """A folder for this run only. It lies beside the first output: on its disk, and where a cluster sees it."""
        parent = self._folders[0].parent if self._drafts else Path(tempfile.gettempdir())
        try:
            return self._new_folder(parent, _INHERITED if self._drafts else _PRIVATE)
        except OSError as error:
            raise write_error(parent, error) from error

    def require_writable(self, file: Path) -> None:
        """Refuse at once a file that is to be changed in place, such as a GeoPackage that gains a table."""
        try:
            if file.exists() and not os.access(file, os.W_OK):
                raise PermissionError(errno.EACCES, "it is read-only")
            self._new_folder(file.parent, _PRIVATE).rmdir()
            self._folders.pop()
        except OSError as error:
            raise write_error(file, error) from error

    def real_name(self, draft: Path) -> Path:
        """The name by which the user knows a file that is being written."""
        for folder in self._folders:
            if folder in draft.parents:
                return folder.parent / draft.relative_to(folder)
        return draft

    def _draft(self, destination: PathLike) -> Path:
        target = Path(destination).resolve()
        try:
            if any(folder in target.parents for folder in self._folders):  # a caller further out has staged it
                self._check_target(target)
                return target
            if target in self._drafts:
                raise OutputError(f"{target} is named for two outputs. Give each its own name.")
            if target.exists() and not (target.is_file() or target.is_dir()):
                raise OutputError(f"{target} cannot be written: it is not an ordinary file. Choose another name.")
            self._require_no_input([target])
            _require_replaceable(target)
            target.parent.mkdir(parents=True, exist_ok=True)
            self._drafts[target] = self._new_folder(target.parent, _INHERITED) / target.name
        except OSError as error:
            raise write_error(target, error) from error
        return self._drafts[target]

    def _check_target(self, draft: Path) -> None:
        """A file in an output folder is known only once it is asked for; that is still before the end."""
        if any(output in draft.parents for output in self._drafts.values()):
            self._require_no_input([self.real_name(draft)])
            _require_replaceable(self.real_name(draft))

    def _new_folder(self, parent: Path, mode: int) -> Path:
        """Not mkdtemp: on Windows its files stay private when they move out, and it retries a refusal for ever."""
        folder = parent / f".terraroof-{secrets.token_hex(_NAME_BYTES)}"
        folder.mkdir(mode)
        self._folders.append(folder)
        return folder

    def _moves(self) -> dict[Path, Path]:
        """From where to where each file goes: first the earlier files aside, then the new ones into place."""
        drafts = [path for draft in self._drafts.values() for path in draft.parent.rglob("*") if path.is_file()]
        into_place = {draft: self.real_name(draft) for draft in drafts}
        self._require_no_input(into_place.values())
        aside = {}
        for draft, target in into_place.items():
            aside.update({old: draft.with_name(old.name + _REPLACED) for old in _with_sidecars(target)})
        return {**aside, **into_place}

    def _commit(self) -> None:
        """Move every file into place. If one move fails, undo them all, and keep the results under other names."""
        done: list[tuple[Path, Path]] = []
        for source, target in self._moves().items():
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                source.replace(target)
            except OSError as error:
                for moved_from, moved_to in reversed(done):
                    with suppress(OSError):  # then it stays in the folder that is kept
                        moved_to.replace(moved_from)
                name = self.real_name(source)
                kept = " and ".join(str(self._keep(draft)) for draft in self._drafts.values())
                raise OutputError(
                    f"{name} cannot be replaced: {error.strerror}. The run is finished, and its results are kept in "
                    f"{kept}. {_IN_USE}; then move them over it."
                ) from error
            done.append((source, target))

    def _keep(self, draft: Path) -> Path:
        """Spare a draft's folder from deletion, and give it a name that shows."""
        folder = draft.parent
        self._folders.remove(folder)
        names = (folder.with_name(f"{draft.name}-new-{number}") for number in itertools.count(1))
        visible = next(name for name in names if not name.exists())
        try:
            return folder.rename(visible)
        except OSError:
            return folder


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
        if error.errno not in _DISK_FAULTS:
            raise
        raise write_error(error.filename or next(iter(stage._drafts), "The output"), error) from error
    finally:
        _active.reset(token)
        for folder in stage._folders:
            shutil.rmtree(folder, ignore_errors=True)
