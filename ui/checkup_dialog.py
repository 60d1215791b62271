"""Check This Installation: tries what the tools stand on, and gives a report to paste into a bug report."""

from __future__ import annotations

import configparser
import queue
import threading
from contextlib import suppress
from pathlib import Path

from qgis.core import Qgis
from qgis.PyQt.QtCore import QT_VERSION_STR, Qt, QTimer, pyqtSignal
from qgis.PyQt.QtGui import QFontDatabase
from qgis.PyQt.QtWidgets import (
    QApplication,
    QDialog,
    QDialogButtonBox,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QVBoxLayout,
    QWidget,
)

from ..algorithms.checkup import CheckResult, Health, check_installation, describe_machine, report
from ..algorithms.errors import Cancelled, InputError
from ..algorithms.execution.job import Listener
from ..algorithms.execution.settings import Settings
from ..processing_provider import settings

_SIZE = (860, 520)  # screen pixels
_POLL_MS = 100  # between looks for new results


def _versions() -> str:
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(Path(__file__).parents[1] / "metadata.txt", encoding="utf-8")
    return f"TerraRoof {metadata['general']['version']} in QGIS {Qgis.QGIS_VERSION}, with Qt {QT_VERSION_STR}"


def _summary(results: list[CheckResult]) -> str:
    failed = ", ".join(result.subject for result in results if result.health is Health.FAILED)
    limited = ", ".join(result.subject for result in results if result.health is Health.LIMITED)
    if failed:
        return f"TerraRoof cannot work here yet. See below: {failed}."
    return f"TerraRoof works, with some things missing. See below: {limited}." if limited else "Everything works."


class _CheckThread(Listener):
    """Runs the checks aside, and queues their results."""

    def __init__(self, chosen: Settings) -> None:
        self.results: queue.SimpleQueue[CheckResult] = queue.SimpleQueue()
        self._stop = threading.Event()
        self.thread = threading.Thread(target=self._run, args=(chosen,), name="terraroof-checkup")
        self.thread.start()

    def _run(self, chosen: Settings) -> None:
        with suppress(Cancelled):
            for result in check_installation(chosen, self):
                self.results.put(result)

    def cancelled(self) -> bool:
        return self._stop.is_set()

    def stop(self) -> None:
        self._stop.set()
        self.thread.join()


class CheckupDialog(QDialog):
    """The report, which grows as the checks end."""

    ended = pyqtSignal()

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle("Check this installation of TerraRoof")
        self.resize(*_SIZE)
        self.status = QLabel()
        self.status.setWordWrap(True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.text = QPlainTextEdit()
        self.text.setReadOnly(True)
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self._busy = QProgressBar()
        self._busy.setRange(0, 0)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        self.copy_button = buttons.addButton("Copy Report", QDialogButtonBox.ButtonRole.ActionRole)
        layout = QVBoxLayout(self)
        for widget in (self.status, self._busy, self.text, buttons):
            layout.addWidget(widget)
        buttons.rejected.connect(self.reject)
        self.copy_button.clicked.connect(lambda: QApplication.clipboard().setText(self.text.toPlainText()))
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._collect)
        self._checks: _CheckThread | None = None
        self._heading: list[str] = []
        self._results: list[CheckResult] = []

    def start(self) -> None:
        """Show the window and run the checks, unless they are running."""
        self.show()
        self.raise_()
        if self._checks is not None:
            return
        self._results = []
        try:
            chosen = settings.current()
        except InputError as error:
            chosen = Settings()
            self._results.append(CheckResult("Settings", Health.FAILED, str(error)))
        self._heading = [_versions(), *describe_machine(chosen)]
        self.status.setText("Checking…")
        self.text.clear()
        self._busy.show()
        self.copy_button.setEnabled(False)
        self._checks = _CheckThread(chosen)
        self._timer.start(_POLL_MS)

    def _collect(self) -> None:
        if self._checks is None:
            return
        is_over = not self._checks.thread.is_alive()  # asked first, so that no last result is missed
        while not self._checks.results.empty():
            self._results.append(self._checks.results.get())
            self.text.setPlainText(report(self._heading, self._results))
        if is_over:
            self.stop()
            self._busy.hide()
            self.copy_button.setEnabled(True)
            self.status.setText(_summary(self._results))
            self.ended.emit()

    def stop(self) -> None:
        """End the checks, if they are running."""
        self._timer.stop()
        if self._checks is not None:
            self._checks.stop()
            self._checks = None
