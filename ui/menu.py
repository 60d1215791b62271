"""TerraRoof's menu and toolbar button, and the windows that they open."""

from __future__ import annotations

import html
from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProcessingModelAlgorithm, QgsProject
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QMenu

from ..algorithms import packages
from ..algorithms.errors import MissingPackageError
from ..processing_provider.provider import ready_made_models
from ..processing_provider.tool import icon
from .checkup_dialog import CheckupDialog
from .hillshade import Hillshades
from .manual import ManualViewer, open_page
from .packages_dialog import PackagesDialog
from .sample_town import SampleTown
from .shadows.state import was_open
from .view3d import LayerMenu, show_in_3d


def open_in_designer(path: Path) -> Any:
    """Open a copy, so that saving asks for a name and the shipped model stays as it is."""
    from processing.modeler.ModelerDialog import ModelerDialog

    model = QgsProcessingModelAlgorithm()
    model.fromFile(str(path))
    designer = ModelerDialog.create(model)
    designer.show()
    designer.activate()
    return designer


def _open_tool(key: str) -> None:
    import processing

    processing.execAlgorithmDialog(f"terraroof:{key}", {})


class Menu:
    """Everything that the plugin adds to the desktop. Windows are made when first asked for."""

    def __init__(self, iface: QgisInterface) -> None:
        self._iface = iface
        self.dock: Any = None
        self.packages: PackagesDialog | None = None
        self.checkup: CheckupDialog | None = None
        self.town = SampleTown(iface, self.show_dock)
        self.manual = ManualViewer(iface.mainWindow())
        self._hillshades = Hillshades(QgsProject.instance())
        self.menu = menu = QMenu("TerraRoof", iface.mainWindow())
        menu.setIcon(icon())
        self._add(menu, "Surface Model from a Stereo Pair…", partial(_open_tool, "stereodem"), "surfaces")
        self._add(menu, "Buildings from LiDAR…", partial(_open_tool, "lidarroofs"), "buildings")
        self._dock_action = self._add(menu, "Shadow Heights Panel", self.show_dock, "shadows")
        self._add(menu, "Show in 3D", partial(show_in_3d, iface), "view3d")
        self._add(menu, "Export Buildings…", partial(_open_tool, "exportbuildings"))
        designs = menu.addMenu("Open a Model in the Designer")
        for model in ready_made_models():
            self._add(designs, model.name(), partial(open_in_designer, Path(model.sourceFilePath())))
        menu.addSeparator()
        self._add(menu, "Open the Sample Town", self.town.open, "checking")
        self._add(menu, "Tutorial", partial(open_page, "tutorial.md"))
        self._add(menu, "Manual", open_page)
        self._add(menu, "Packages…", self.show_packages)
        self._add(menu, "Check This Installation…", self.check_installation)
        iface.pluginMenu().addMenu(menu)
        iface.addToolBarIcon(self._dock_action)
        self._layer_menu = LayerMenu(iface)
        QgsProject.instance().readProject.connect(self._reopen_dock)
        self._reopen_dock()

    def _add(self, menu: QMenu, text: str, call: Callable[[], object], picture: str = "") -> Any:
        action = menu.addAction(icon(picture), text) if picture else menu.addAction(text)
        action.triggered.connect(lambda: call())  # without Qt's "checked" argument
        return action

    def _reopen_dock(self, *_: object) -> None:
        if self.dock is None and was_open(QgsProject.instance()):
            self.show_dock()

    def show_dock(self) -> None:
        """Open the shadow dock, or say which package it lacks."""
        if self.dock is None:
            try:
                packages.require(*packages.ESSENTIAL)
            except MissingPackageError as error:
                self._iface.messageBar().pushWarning("TerraRoof", html.escape(str(error)))
                return
            from .shadows.dock import ShadowDock

            self.dock = ShadowDock(self._iface)
            self._iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.dock)
        self.dock.setUserVisible(True)

    def show_packages(self) -> None:
        """Open the Packages dialog."""
        self.packages = self.packages or PackagesDialog(self._iface.mainWindow())
        self.packages.show()
        self.packages.raise_()

    def check_installation(self) -> None:
        """Try what the tools stand on, and show the report."""
        self.checkup = self.checkup or CheckupDialog(self._iface.mainWindow())
        self.checkup.start()

    def remove(self) -> None:
        """Take everything off the desktop again."""
        QgsProject.instance().readProject.disconnect(self._reopen_dock)
        for part in (self.town, self.manual, self._hillshades, self._layer_menu):
            part.stop()
        if self.dock is not None:
            self.dock.unload()
            self._iface.removeDockWidget(self.dock)
            self.dock.deleteLater()
        for dialog in (self.packages, self.checkup):
            if dialog is not None:
                dialog.stop()
                dialog.deleteLater()
        self._iface.removeToolBarIcon(self._dock_action)
        self._iface.pluginMenu().removeAction(self.menu.menuAction())
        self.menu.deleteLater()
