"""QGIS with Processing and TerraRoof, and no window."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtGui import QFont

from ..processing_provider.provider import TerraRoofProvider


@contextmanager
def headless_qgis() -> Iterator[TerraRoofProvider]:
    with tempfile.TemporaryDirectory() as profile:
        application = QgsApplication([], True, profile)
        application.initQgis()
        application.setFont(QFont("DejaVu Sans"))  # labels store the default font, and off screen that is a made-up one
        sys.path.append(QgsApplication.pkgDataPath() + "/python/plugins")
        from processing.core.Processing import Processing

        Processing.initialize()
        provider = TerraRoofProvider()
        application.processingRegistry().addProvider(provider)
        try:
            yield provider
        finally:
            QgsProject.instance().clear()
            application.exitQgis()
