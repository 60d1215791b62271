"""TerraRoof: terrain and 3D buildings from overhead images and LiDAR."""


def classFactory(iface: object) -> object:
    """QGIS's entry point. The import waits until here, so that `algorithms` works without QGIS."""
    from .plugin import TerraRoofPlugin

    return TerraRoofPlugin(iface)
