"""Where in the manual, which the plugin ships, each tool and model is explained."""

from __future__ import annotations

from pathlib import Path

from qgis.PyQt.QtCore import QUrl

ROOT = Path(__file__).resolve().parents[1]
SCHEME = "terraroof"  # the desktop opens such addresses in its own window, since browsers show Markdown as plain text
PAGES = {  # by each tool's id
    "aligndems": "aligning.md",
    "buildingoutlines": "outlines.md",
    "comparedems": "comparing.md",
    "disparity": "matching.md",
    "dsmroofs": "dsm-roofs.md",
    "exportbuildings": "exporting.md",
    "fusedems": "fusion.md",
    "heightchange": "change.md",
    "imageangles": "camera-files.md",
    "lidarroofs": "lidar.md",
    "lines3d": "lines.md",
    "multiviewdem": "fusion.md",
    "orthorectify": "ortho.md",
    "shadowheight": "shadows.md",
    "simulate": "simulation.md",
    "stereodem": "stereo.md",
    "sunnyfaces": "models.md#lidar-to-sunny-roofs",
    "terrain": "terrain.md",
}

has_viewer = False  # set while that window answers


def page_path(page: str) -> Path:
    """The file of a page such as "stereo.md", or of the contents if `page` is empty."""
    return ROOT / "docs" / page if page else ROOT / "README.md"


def page_url(page: str) -> str:
    """The address that a Help button opens."""
    if has_viewer:
        return f"{SCHEME}:{page}"
    return QUrl.fromLocalFile(str(page_path(page.partition("#")[0]))).toString()
