"""The provider: every tool in `tools`, the ready-made models, and the settings that they share."""

from __future__ import annotations

import pkgutil
from pathlib import Path
from typing import Any

from qgis import core
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import manual, settings, tools
from .tool import Tool, icon

MODELS = Path(__file__).with_name("models")


def tool_classes() -> list[type[Tool]]:
    """Every subclass of `Tool` in the `tools` package."""
    # Not importlib: QGIS forgets on unloading only the modules that it saw go through __import__.
    names = [found.name for found in pkgutil.iter_modules(tools.__path__)]
    modules = [__import__(f"{tools.__name__}.{name}", fromlist=["*"]) for name in names]
    members = [member for module in modules for member in vars(module).values()]
    classes = dict.fromkeys(member for member in members if isinstance(member, type))
    return [found for found in classes if issubclass(found, Tool) and found.key]


def ready_made_models() -> list[QgsProcessingModelAlgorithm]:
    """The Processing models that ship with the plugin."""
    models = []
    for path in sorted(MODELS.glob("*.model3")):
        model = QgsProcessingModelAlgorithm()
        model.fromFile(str(path))
        model.setSourceFilePath(str(path))
        model.setHelpContent({**model.helpContent(), "HELP_URL": manual.page_url("models.md")})
        models.append(model)
    return models


class TerraRoofProvider(QgsProcessingProvider):
    """TerraRoof's branch of the Processing Toolbox."""

    def id(self) -> str:
        return "terraroof"

    def name(self) -> str:
        return "TerraRoof"

    def icon(self) -> QIcon:
        return icon()

    def load(self) -> bool:
        settings.register(self.name(), self.icon())
        QgsApplication.processingRegistry().providerAdded.connect(self._added)
        return True

    def _added(self, provider_id: str) -> None:
        """A model looks its steps up in the registry as it loads, so nothing is loaded before the provider is there."""
        if provider_id == self.id():
            self.refreshAlgorithms()

    def unload(self) -> None:
        QgsApplication.processingRegistry().providerAdded.disconnect(self._added)
        settings.unregister()

    def loadAlgorithms(self) -> None:
        for tool in tool_classes():
            self.addAlgorithm(tool())
        for model in ready_made_models():
            self.addAlgorithm(model)

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[Any]:
        """What QGIS 4 asks in place of the list above. Its first releases take tuples."""
        pair = getattr(core, "QgsProcessingFormatExtensionPair", lambda *both: both)
        return [pair("GTiff", extension) for extension in self.supportedOutputRasterLayerExtensions()]

    def supportsNonFileBasedOutput(self) -> bool:
        return True
