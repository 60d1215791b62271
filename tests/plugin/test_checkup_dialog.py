from pathlib import Path

from qgis.PyQt.QtTest import QSignalSpy
from qgis.PyQt.QtWidgets import QApplication

from terraroof.ui.checkup_dialog import CheckupDialog


def test_a_sound_installation_passes_and_its_report_can_be_copied(qgis_app):
    dialog = CheckupDialog()
    dialog.start()
    assert QSignalSpy(dialog.ended).wait(120_000)
    dialog.copy_button.click()
    report = QApplication.clipboard().text()
    assert dialog.status.text() == "Everything works.", report
    assert "a task ran on a worker process" in report and "EGM96 is 17.16 m" in report and "in QGIS " in report
    assert f"{Path.home()}/" not in report
