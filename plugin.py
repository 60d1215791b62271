"""What QGIS loads: the Processing provider, and in the desktop also the menu and the dock."""

from __future__ import annotations

from qgis.core import QgsApplication
from qgis.gui import QgisInterface

from .processing_provider.provider import TerraRoofProvider


class TerraRoofPlugin:
    def __init__(self, iface: QgisInterface) -> None:
        self.iface = iface
        self.provider: TerraRoofProvider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = TerraRoofProvider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
