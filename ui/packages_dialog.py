"""Shows which Python packages are there and what each is for, and installs the missing ones on request."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QFontDatabase
from qgis.PyQt.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ..algorithms.packages import PACKAGES, Package, remedy
from ..algorithms.platforms import Platform, current_platform
from .installer import Installation

_RARELY_WANTED = ("distributed",)
_SIZE = (640, 380)  # screen pixels, like the two below
_HEIGHT_WITH_LOG = 560
_NAME_WIDTH = 140
_TERMINALS = {
    Platform.WINDOWS: "the OSGeo4W Shell",
    Platform.FLATPAK: "the shell that 'flatpak run --command=bash org.qgis.qgis' opens",
}
_PIP = Package("pip", "pip", "installing packages", "python3-pip", from_pip=False)


def _state(package: Package) -> str:
    if package.is_outdated:
        return "too old"
    return "installed" if package.is_found else "missing"


class PackagesDialog(QDialog):
    """The table of packages, and the log of an installation."""

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle("TerraRoof packages")
        self.resize(*_SIZE)
        self.installation: Installation | None = None
        self.table = QTreeWidget()
        self.status = QLabel()
        self.log = QPlainTextEdit()
        self._busy = QProgressBar()
        self.table.setHeaderLabels(["Package", "State", "Needed for"])
        self.table.setRootIsDecorated(False)
        self.status.setWordWrap(True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.log.setReadOnly(True)
        self.log.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self._busy.setRange(0, 0)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        self.install_button = buttons.addButton("Install ticked", QDialogButtonBox.ButtonRole.ActionRole)
        layout = QVBoxLayout(self)
        for widget in (self.table, self.status, self._busy, self.log, buttons):
            layout.addWidget(widget)
        self.log.hide()
        buttons.rejected.connect(self.reject)
        self.install_button.clicked.connect(self._install)
        self.table.itemChanged.connect(self._update_button)
        self._list()

    def _list(self) -> None:
        self.table.clear()
        for package in PACKAGES:
            row = QTreeWidgetItem([package.name, _state(package), package.purpose])
            if not package.installed and package.from_pip:
                wanted = package.module not in _RARELY_WANTED
                row.setCheckState(0, Qt.CheckState.Checked if wanted else Qt.CheckState.Unchecked)
            self.table.addTopLevelItem(row)
        self.table.setColumnWidth(0, _NAME_WIDTH)
        missing = [package for package in PACKAGES if not package.installed]
        if from_system := [package for package in missing if not package.from_pip]:
            self.status.setText(f"Some must come with QGIS. {remedy(from_system)}")
        elif missing:
            self.status.setText("Ticked packages are downloaded into your QGIS profile. QGIS's own are not touched.")
        else:
            self.status.setText("Everything is installed.")
        self._update_button()

    def _ticked(self) -> list[Package]:
        rows = map(self.table.topLevelItem, range(self.table.topLevelItemCount()))
        return [package for package, row in zip(PACKAGES, rows) if row.checkState(0) == Qt.CheckState.Checked]

    def _update_button(self) -> None:
        self.install_button.setEnabled(self.installation is None and bool(self._ticked()))
        self._busy.setVisible(self.installation is not None)

    def _install(self) -> None:
        self.installation = installation = Installation(self._ticked(), self)
        installation.said.connect(lambda text: self.log.appendPlainText(text.rstrip()))
        installation.ended.connect(lambda worked: self._ended(installation, worked))
        self.status.setText("Installing. You can close this window and go on working.")
        self.log.clear()
        self.log.show()
        self.resize(self.width(), max(self.height(), _HEIGHT_WITH_LOG))
        self._update_button()
        installation.start()

    def _ended(self, installation: Installation, worked: bool) -> None:
        self.installation = None
        self._list()
        if worked:
            self.status.setText("Installed. The tools can use the new packages at once.")
            return
        if "No module named pip" in self.log.toPlainText():
            self.log.appendPlainText(f"\nPython lacks pip. {remedy([_PIP])}")
        self.log.appendPlainText("\n" + "\n".join(installation.by_hand))
        failed = "; ".join(f"{package.name} (for {package.purpose})" for package in installation.failed)
        terminal = _TERMINALS.get(current_platform(), "a terminal")
        self.status.setText(
            f"Could not install {failed}; the log says why. Any others were installed. To try by hand, run the "
            f"commands at the log's end in {terminal}, then restart QGIS."
        )

    def stop(self) -> None:
        """End an installation that is under way."""
        if self.installation:
            self.installation.stop()
