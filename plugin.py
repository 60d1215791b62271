"""What QGIS loads: the Processing provider, and in the desktop also the menu."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qgis.core import QgsApplication

from .processing_provider.provider import TerraRoofProvider
from .processing_provider.running import stop_all
from .ui.installer import use_installed

if TYPE_CHECKING:
    from qgis.gui import QgisInterface

    from .ui.menu import Menu


def _close_tool_dialogs() -> None:
    """A tool's dialog outlives its provider, and Run in it would then crash QGIS.

    One whose run was cancelled shows itself again, with the log, so it is left only its Close button.
    """
    from qgis.gui import QgsProcessingAlgorithmDialogBase
    from qgis.PyQt.QtWidgets import QDialogButtonBox

    for window in QgsApplication.topLevelWidgets():
        tool = window.algorithm() if isinstance(window, QgsProcessingAlgorithmDialogBase) else None
        if tool is not None and isinstance(tool.provider(), TerraRoofProvider):
            for button in window.buttonBox().buttons():
                button.setVisible(window.buttonBox().buttonRole(button) == QDialogButtonBox.ButtonRole.RejectRole)
            window.close()


class TerraRoofPlugin:
    """The methods are those that QGIS calls, under its names for them."""

    def __init__(self, iface: QgisInterface) -> None:
        self.iface = iface
        self.provider: TerraRoofProvider | None = None
        self.menu: Menu | None = None
        use_installed()

    def initProcessing(self) -> None:
        """Register the tools. qgis_process calls only this."""
        if self.provider is None:
            self.provider = TerraRoofProvider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        """Register the tools, and add the menu."""
        from .ui.menu import Menu

        self.initProcessing()
        self.menu = Menu(self.iface)
        if self.provider is not None:
            self.provider.refreshAlgorithms()  # the models' Help buttons now lead to the menu's window

    def unload(self) -> None:
        """End the runs that are under way, and take away all that was added."""
        stop_all()
        if self.menu is not None:
            _close_tool_dialogs()
            self.menu.remove()
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
        self.menu = self.provider = None
