"""The XML and text files that come with satellite products. Each reader gives nothing for another vendor's file."""

from __future__ import annotations

import datetime
import math
from dataclasses import replace

from ...geometry.sun import sun_position
from ..documents import Node
from ..text import parse_number, parse_time, plain
from .acquisition import Acquisition, Direction, complement, places

UTC = datetime.timezone.utc
BEIJING = datetime.timezone(datetime.timedelta(hours=8))
_CONFIRMS_ZONE = 1.0  # degrees of the sun's elevation; a wrong zone is hours out
_SAME_AZIMUTH = 10.0  # degrees between Airbus's two accounts of the view, which differ by 3° in sound files
_STATED_TIME_ROUNDING = 60  # seconds
_ID_TIME_DIGITS = len("YYYYMMDDhhmmss")


def maxar(document: Node) -> list[Acquisition]:
    """IMD and XML. A mosaic lists several images. The off-nadir angle is not 90° less the elevation, and is unused."""
    corners = ("UL", "UR", "LR", "LL")
    outline = places((document.number(f"{corner}Lon"), document.number(f"{corner}Lat")) for corner in corners)
    names = tuple(node.text for node in document.all("TILE/FILENAME"))
    middle = parse_time(document.first("earliestAcqTime").text, UTC)
    images = [node for node in document.descendants() if node.name.rstrip("0123456789") == "image"]
    return [
        Acquisition(
            Direction(image.number("meanSunAz", "sunAz"), image.number("meanSunEl", "sunEl")),
            Direction(image.number("meanSatAz", "satAz"), image.number("meanSatEl", "satEl")),
            parse_time(image.first("firstLineTime").text, UTC) or middle,
            outline,
            names,
        )
        for image in images
        if image.first("meanSunAz", "sunAz", "meanSatAz", "firstLineTime").name
    ]


def _sections(document: Node, key: str) -> list[Node]:
    """A flat list of keywords, cut before each `key`."""
    starts = [index for index, node in enumerate(document.children) if node.name == plain(key)]
    return [Node("", children=document.children[start:end]) for start, end in zip(starts, [*starts[1:], None])]


def _ikonos_time(source: Node) -> datetime.datetime | None:
    """The stated time is cut to the minute, a quarter of a degree of sun; the image's ID begins with the seconds."""
    stated = parse_time(source.first("Acquisition Date Time").text, UTC)
    exact = parse_time(source.first("Source Image ID").text[:_ID_TIME_DIGITS], UTC)
    if exact and stated and abs((exact - stated).total_seconds()) <= _STATED_TIME_ROUNDING:
        return exact
    return stated


def ikonos(document: Node) -> list[Acquisition]:
    """One file for a whole order (also GeoEye-1's): its source images, then the files that were made of each."""
    sources = _sections(document, "Source Image ID")
    if not sources:
        return []
    files: dict[str, list[str]] = {}
    for part in _sections(document, "Component ID"):
        files.setdefault(part.first("Product Image ID").text, []).extend(part.first("Component File Name").text.split())
    lons, lats = ([node.number() for node in document.all(axis)] for axis in ("Longitude", "Latitude"))
    outline = places(zip(lons, lats))
    return [
        Acquisition(
            Direction(source.number("Sun Angle Azimuth"), source.number("Sun Angle Elevation")),
            Direction(source.number("Nominal Collection Azimuth"), source.number("Nominal Collection Elevation")),
            _ikonos_time(source),
            outline,
            tuple(files.get(source.first("Product Image ID").text, ())),
        )
        for source in sources
    ]


def _airbus_view(centre: Node, mission: str) -> Direction:
    """Pléiades's AZIMUTH_ANGLE is the direction of its scan; that of Pléiades Neo and SPOT is the sensor's."""
    elevation, stated = complement(centre.number("INCIDENCE_ANGLE")), centre.number("AZIMUTH_ANGLE")
    across, along = centre.number("INCIDENCE_ANGLE_ACROSS_TRACK"), centre.number("INCIDENCE_ANGLE_ALONG_TRACK")
    if stated is None or across is None or along is None:
        return Direction(None, elevation)
    from_scan = math.degrees(math.atan2(math.tan(math.radians(across)), math.tan(math.radians(along))))
    if mission.startswith("phr"):
        return Direction((stated - from_scan) % 360, elevation)
    scan = centre.number("IMAGE_ORIENTATION") or 180  # north to south unless ordered otherwise
    if abs((scan - from_scan - stated + 180) % 360 - 180) < _SAME_AZIMUTH:
        return Direction(stated, elevation)
    doubt = (
        f"AZIMUTH_ANGLE may be the direction of the scan, and the sensor's azimuth {(stated - from_scan) % 360:.1f}°."
    )
    return Direction(stated, elevation, doubt)


def airbus(document: Node) -> list[Acquisition]:
    """DIMAP 2, which lists angles at several places in each strip."""
    outline = places((vertex.number("LON"), vertex.number("LAT")) for vertex in document.all("Dataset_Extent/Vertex"))
    names = tuple(node.attributes.get("href", "") for node in document.all("DATA_FILE_PATH"))
    mission = plain(document.first("Strip_Source/MISSION", "METADATA_PROFILE").text)
    return [
        Acquisition(
            Direction(block.number("SUN_AZIMUTH"), block.number("SUN_ELEVATION")),
            _airbus_view(block, mission),
            parse_time(block.first("TIME").text, UTC),
            outline,
            names,
        )
        for block in document.all("Located_Geometric_Values")
        if plain(block.first("LOCATION_TYPE").text) in ("center", "centercenter")
    ]


def kompsat(document: Node) -> list[Acquisition]:
    """_Aux.xml. Its SunAngle is listed along the orbit, for the ground below the satellite."""
    bands = document.first("Auxiliary/Image")
    if not bands.children:
        return []
    band, suns = bands.children[0], document.all("MetadataBlock/SunAngle")
    sun = suns[len(suns) // 2] if suns else Node("")
    corners = [band.first(f"ImageGeog{corner}") for corner in ("TL", "TR", "BR", "BL")]
    return [
        Acquisition(
            Direction(sun.number("Azimuth"), sun.number("Elevation")),
            Direction(band.number("Angle/Azimuth"), complement(band.number("Angle/Incidence"))),
            parse_time(band.first("ImagingCenterTime/UTC").text, UTC),
            places((corner.number("Longitude"), corner.number("Latitude")) for corner in corners),
            tuple(node.text for node in bands.all("ImageFileName")),
            sun_is_central=False,
        )
    ]


def gaofen(document: Node) -> list[Acquisition]:
    """Either Zenith may hold an elevation, and the time, which states no zone, may be Beijing's."""
    solar, satellite = document.number("SolarZenith"), document.number("SatelliteZenith")
    if solar is None:
        return []
    corners = ("TopLeft", "TopRight", "BottomRight", "BottomLeft")
    elevation = None if satellite is None else max(satellite, 90 - satellite)  # it never looks 45° aside
    listed = Acquisition(
        Direction(document.number("SolarAzimuth"), complement(solar)),
        Direction(document.number("SatelliteAzimuth"), elevation),
        outline=places((document.number(f"{at}Longitude"), document.number(f"{at}Latitude")) for at in corners),
    )
    for zone in (BEIJING, UTC):
        time = parse_time(document.first("CenterTime").text, zone)
        computed = sun_position(time, *listed.centre)[1] if time and listed.centre else math.nan
        residual, reading = min((abs(computed - reading), reading) for reading in (90 - solar, solar))
        if residual < _CONFIRMS_ZONE:
            return [replace(listed, time=time, sun=replace(listed.sun, elevation=reading))]
    return [listed]


def planet(document: Node) -> list[Acquisition]:
    """PlanetScope's and RapidEye's XML."""
    if not document.all("illuminationElevationAngle"):
        return []
    pairs = (pair.partition(",") for pair in document.first("target/coordinates").text.split())
    doubt = "Planet's azimuthAngle is the direction of the scan; the file does not give the sensor's."
    return [
        Acquisition(
            Direction(document.number("illuminationAzimuthAngle"), document.number("illuminationElevationAngle")),
            Direction(None, complement(document.number("incidenceAngle")), doubt),
            parse_time(document.first("acquisitionDateTime").text, UTC),
            places((parse_number(lon), parse_number(lat)) for lon, _, lat in pairs),
            (document.first("identifier").text,),
        )
    ]


READERS = (maxar, ikonos, airbus, kompsat, gaofen, planet)
