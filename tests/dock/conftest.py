import sys

import pytest
from qgis.PyQt import sip

from support.desk import Desk
from support.shadows import yard


@pytest.fixture
def empty_desk(qgis_app, tmp_path, monkeypatch):
    faults = []
    monkeypatch.setattr(sys, "excepthook", lambda *fault: faults.append(fault[1]))  # else Qt would abort
    desk = Desk()
    desk.project.clear()
    desk.project.setFileName(str(tmp_path / "work.qgs"))
    yield desk
    desk.close_dock()
    sip.delete(desk.window)
    desk.project.clear()
    if faults:
        raise faults[0]


@pytest.fixture
def desk(empty_desk):
    empty_desk.add_image(yard().image)
    return empty_desk
