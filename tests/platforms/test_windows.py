"""Outputs under an imitation of Windows, which keeps a file that is open, and lets folders pass on permissions."""

import os
from pathlib import Path

import pytest

from terraroof.algorithms.errors import OutputError
from terraroof.algorithms.formats.outputs import staged


@pytest.fixture
def loaded(monkeypatch):
    """The files that QGIS has open: they can be neither renamed nor replaced, though os.access sees no fault."""
    held, replace = set(), Path.replace

    def as_on_windows(source, target):
        if held & {source, Path(target)}:
            raise PermissionError(13, "The process cannot access the file because it is being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    return held


def files(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("output", "held"), [("a.tif", "a.tif"), ("a.tif", "a.tif.ovr"), ("a.shp", "a.dbf")])
def test_a_loaded_output_is_refused_before_the_work(tmp_path, loaded, output, held):
    for name in (output, held):
        (tmp_path / name).write_text("old")
    loaded.add(tmp_path / held)
    with staged() as stage, pytest.raises(OutputError, match=f"{held} is in use.*Remove it from the project"):
        stage.file(tmp_path / output)
    assert files(tmp_path) == {output: "old", held: "old"}


def test_a_loaded_file_in_an_output_folder_is_refused_when_it_is_asked_for(tmp_path, loaded):
    (tmp_path / "view.tif").write_text("old")
    loaded.add(tmp_path / "view.tif")
    with pytest.raises(OutputError, match="is in use"), staged() as stage:
        stage.file(stage.folder(tmp_path) / "view.tif")


def test_an_output_loaded_during_the_run_costs_neither_result(tmp_path, loaded):
    for name in ("a.tif", "b.tif"):
        (tmp_path / name).write_text("old")
    with pytest.raises(OutputError, match=r"b\.tif cannot be replaced.*kept in .*a\.tif-new-1 and "), staged() as stage:
        for name in ("a.tif", "b.tif"):
            stage.file(tmp_path / name).write_text("new")
        loaded.add(tmp_path / "b.tif")
    assert files(tmp_path) == {"a.tif": "old", "b.tif": "old", "a.tif-new-1/a.tif": "new", "b.tif-new-1/b.tif": "new"}


def test_drafts_lie_in_a_folder_that_is_not_private(tmp_path):
    """Windows makes a folder of mode 700 its owner's alone, and a file that is moved out stays so."""
    (tmp_path / "ordinary").mkdir()
    with staged() as stage:
        draft = stage.file(tmp_path / "a.tif")
        assert draft.parent.stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_a_folder_that_refuses_is_asked_once(tmp_path, monkeypatch):
    """There os.access calls every folder writable, so mkdtemp takes a refusal for a name that is taken."""
    refusals, mkdir = [], Path.mkdir

    def refuse(path, *arguments, **options):
        if path.parent != tmp_path:
            return mkdir(path, *arguments, **options)
        refusals.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(OutputError, match=r"Access is denied\. Choose a writable folder"), staged() as stage:
        stage.file(tmp_path / "a.tif")
    assert len(refusals) == 1 and os.access(tmp_path, os.W_OK)
