"""The provider: every tool in `tools`, and the settings that they share."""

from __future__ import annotations

import importlib
import pkgutil

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import settings, tools
from .tool import Tool, icon


def tool_classes() -> list[type[Tool]]:
    modules = [
        importlib.import_module(f"{tools.__name__}.{found.name}") for found in pkgutil.iter_modules(tools.__path__)
    ]
    members = [member for module in modules for member in vars(module).values() if isinstance(member, type)]
    return [member for member in dict.fromkeys(members) if issubclass(member, Tool) and member.key]


class TerraRoofProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "terraroof"

    def name(self) -> str:
        return "TerraRoof"

    def icon(self) -> QIcon:
        return icon()

    def load(self) -> bool:
        settings.register(self.name(), self.icon())
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        settings.unregister()

    def loadAlgorithms(self) -> None:
        for tool in tool_classes():
            self.addAlgorithm(tool())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def supportsNonFileBasedOutput(self) -> bool:
        return True
