import pytest
from qgis.core import QgsProject, QgsRasterLayer
from qgis.PyQt.QtWidgets import QApplication

from support.shadows import yard
from terraroof.processing_provider.styler import Styler
from terraroof.processing_provider.styles import rasters


@pytest.mark.parametrize("is_main", [True, False])
def test_only_the_main_raster_stays_ticked(qgis_app, is_main):
    project = QgsProject.instance()
    layer = project.addMapLayer(QgsRasterLayer(str(yard().image)))
    Styler(rasters.image, is_main).postProcessLayer(layer, None, None)
    QApplication.processEvents()
    is_ticked = project.layerTreeRoot().findLayer(layer.id()).itemVisibilityChecked()
    project.clear()
    assert is_ticked == is_main
