"""The parameters that give a tool the angles of the sun and the sensor."""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import parameters as p
from .run import Run

if TYPE_CHECKING:
    from ..algorithms.angles.pipeline import Findings

LABELS = {
    "SUN_AZIMUTH": "Sun azimuth",
    "SUN_ELEVATION": "Sun elevation",
    "SENSOR_AZIMUTH": "Sensor azimuth",
    "SENSOR_ELEVATION": "Sensor elevation",
}
_MEANINGS = {
    "SUN_AZIMUTH": "Clockwise from true north, towards the sun. Shadows point the opposite way.",
    "SUN_ELEVATION": "Above the horizon.",
    "SENSOR_AZIMUTH": "Clockwise from true north, from the ground towards the sensor. Buildings lean the opposite way.",
    "SENSOR_ELEVATION": "Above the horizon: 90 is straight overhead. It is less than 90 minus the off-nadir angle.",
}


def _angle(name: str) -> p.Definition:
    least, most = (-360, 360) if name.endswith("AZIMUTH") else (-90, 90)
    help_text = f"{_MEANINGS[name]} Left unset, it comes from the image and its metadata."
    return p.number(name, f"{LABELS[name]}, in degrees", help_text, least=least, most=most)


def define() -> list[p.Definition]:
    """The metadata file, the four angles and the image's time."""
    return [
        p.file(
            "METADATA",
            "Metadata file",
            "The vendor's description of the image: Maxar's IMD or XML, Airbus's DIM_*.XML, IKONOS's _metadata.txt, "
            "KOMPSAT's _Aux.xml, Gaofen's or Planet's file, or a STAC item. By default it is found beside the image.",
            "Metadata files (*.imd *.IMD *.xml *.XML *.txt *.json *.geojson *.rpb *.RPB)",
        ),
        *map(_angle, LABELS),
        *p.advanced(
            p.text(
                "TIME",
                "Date and time of the image, with its zone",
                "Gives the sun's angles where no metadata does. Year first, with the offset from UTC that held on "
                "that day: 2024-05-23 11:18 +09:00, or 2024-05-23 02:18 UTC. For heights from shadows, the date alone "
                "will do: 2024-05-23.",
            )
        ),
    ]


def find(run: Run, image: str | None) -> Findings:
    """The angles of an image, from what was typed and from its metadata."""
    from ..algorithms.angles.pipeline import find_angles

    typed = {name: run.optional_number(name) for name in LABELS}
    return find_angles(image, run.file("METADATA"), typed, run.text("TIME"), job=run.job)
