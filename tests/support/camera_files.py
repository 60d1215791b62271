"""Small camera and metadata files, in each vendor's form, of one invented scene near Daejeon."""

import json

import numpy as np
from osgeo import gdal

from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.geometry.crs import WGS84, ground_axes, horizontal, transform
from terraroof.algorithms.geometry.rpc import Rpc

PLACE = (127.38, 36.35)
TIME = "2021-03-10T02:20:30Z"
SUN = (150.8, 45.5)  # at that time and place, by PyEphem, rounded as vendors do
VIEW = (250.0, 65.0)
WEST, EAST, SOUTH, NORTH = 127.33, 127.43, 36.31, 36.39
CORNERS = [(WEST, NORTH), (EAST, NORTH), (EAST, SOUTH), (WEST, SOUTH)]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]


def image(path, size=(60, 40), place=None, rpc=None, tags=None, driver="GTiff"):
    """A blank image; on the map, if it has a place."""
    dataset = gdal.GetDriverByName("MEM").Create("", *size, 1)
    if place:
        x, y = map(float, transform(WGS84, "EPSG:32652", *place))
        dataset.SetProjection(horizontal("EPSG:32652"))
        dataset.SetGeoTransform((x - size[0] / 2, 1, 0, y + size[1] / 2, 0, -1))
    dataset.SetMetadata(tags or {})
    if rpc:
        dataset.SetMetadata(rpc.to_tags(), "RPC")
    gdal.GetDriverByName(driver).CreateCopy(str(path), dataset).FlushCache()
    return path


def frames(folder, *names, size=(60, 40)):
    return [open_raster(image(folder / name, size)) for name in names]


def saved(path, text, encoding="utf-8", newline="\n"):
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    return path


def rpc(view=VIEW):
    """A parallel view with 1 m pixels and north up, whose pixel (30, 20) is at PLACE."""
    lon, lat, height = np.meshgrid(np.linspace(WEST, EAST, 5), np.linspace(SOUTH, NORTH, 5), np.linspace(-500, 500, 5))
    per_lon, per_lat = np.diag(ground_axes(WGS84, *PLACE))
    azimuth, reach = np.radians(view[0]), height / np.tan(np.radians(view[1]))
    east, north = (
        (lon - PLACE[0]) * per_lon - reach * np.sin(azimuth),
        (lat - PLACE[1]) * per_lat - reach * np.cos(azimuth),
    )
    return Rpc.fitted(lon, lat, height, 30 + east, 20 - north)


def _element(name, *content):
    return f"<{name}>{''.join(map(str, content))}</{name.split()[0]}>\n"


def _elements(**values):
    return "".join(_element(name, value) for name, value in values.items())


def _split(camera, first_pixel=0):
    tags = Rpc(
        camera.offset + np.array([0, 0, 0, first_pixel, first_pixel]), camera.scale, camera.coefficients
    ).to_tags()
    lists = {key: value.split() for key, value in tags.items() if "COEFF" in key}
    return {key: value for key, value in tags.items() if key not in lists}, lists


def _numbered(lists, start=1, digits=1):
    return {f"{key}_{i:0{digits}}": term for key, terms in lists.items() for i, term in enumerate(terms, start)}


def _maxar_key(key):
    return key.title().replace("_", "").replace("Off", "Offset").replace("Coeff", "Coef")


def rpc_text(camera):
    scalars, lists = _split(camera)
    units = {"LINE": "pixels", "SAMP": "pixels", "LAT": "degrees", "LONG": "degrees", "HEIGHT": "meters"}
    lines = [f"{key}: {float(value):+017.9f} {units[key.split('_')[0]]}" for key, value in scalars.items()]
    return "\n".join([*lines, *(f"{key}:\t{term}" for key, term in _numbered(lists).items())]) + "\n"


def rpb(camera):
    scalars, lists = _split(camera)
    values = {**scalars, **{key: "(\n\t\t" + ",\n\t\t".join(terms) + ")" for key, terms in lists.items()}}
    body = "".join(f"\t{_maxar_key(key)} = {value};\n" for key, value in values.items())
    return f'SpecId = "RPC00B";\nBEGIN_GROUP = IMAGE\n{body}END_GROUP = IMAGE\nEND;\n'


def maxar_rpc_xml(camera):
    scalars, lists = _split(camera)
    body = _elements(**{_maxar_key(key).upper(): value for key, value in scalars.items()})
    for key, terms in lists.items():
        body += _element(f"{_maxar_key(key).upper()}List", _element(_maxar_key(key).upper(), " ".join(terms)))
    return _element("isd", _element("RPB", _element("IMAGE", body)))


def dimap_rpc(camera, neo=False):
    scalars, lists = _split(camera, 0 if neo else 1)
    decoy = _elements(**dict.fromkeys(_numbered(lists), 0.5))
    to_ground, to_image = ("ImagetoGround_Values", "GroundtoImage_Values") if neo else ("Direct_Model", "Inverse_Model")
    models = _element(to_ground, decoy) + _element(to_image, _elements(**_numbered(lists)))
    return _element("Dimap_Document", _element("Global_RFM", models, _element("RFM_Validity", _elements(**scalars))))


def dimap_v1_rpc(camera):
    scalars, lists = _split(camera, 1)
    terms = {
        tag: " ".join(lists[f"{axis}_NUM_COEFF"] + lists[f"{axis}_DEN_COEFF"])
        for tag, axis in (("F_COL", "SAMP"), ("F_ROW", "LINE"))
    }
    axes = {"Lon": "LONG", "Lat": "LAT", "Alt": "HEIGHT", "Col": "SAMP", "Row": "LINE"}
    validity = {tag: _elements(A=scalars[f"{axis}_SCALE"], B=scalars[f"{axis}_OFF"]) for tag, axis in axes.items()}
    return _element(
        "PHR_Dimap_Document", _elements(Inverse_Model=_elements(**terms), RFM_Validity=_elements(**validity))
    )


def imd(sun=SUN, view=VIEW, time=TIME, corners=CORNERS):
    outline = "".join(
        f"\t{at}Lon = {lon};\n\t{at}Lat = {lat};\n" for at, (lon, lat) in zip(("UL", "UR", "LR", "LL"), corners)
    )
    return (
        f"BEGIN_GROUP = BAND_P\n{outline}END_GROUP = BAND_P\n"
        "BEGIN_GROUP = IMAGE_1\n\tTLCList = (\n\t(0, 0.0),\n\t(9, 1.4) );\n"
        f"\tfirstLineTime = {time};\n\tmeanSunAz = {sun[0]};\n\tmeanSunEl = {sun[1]};\n\tmeanSatAz = {view[0]};\n"
        f"\tmeanSatEl = {view[1]};\n\tmeanOffNadirViewAngle = 22.4;\nEND_GROUP = IMAGE_1\nEND;\n"
    )


def ikonos(views=((40.0, 70.0), VIEW)):
    text = "".join(f"   Latitude: {lat} degrees\n   Longitude: {lon} degrees\n" for lon, lat in CORNERS)
    for index, view in enumerate(views):
        text += (
            f"Source Image ID: 2021031002203000000101\nProduct Image ID: 00{index}\nScan Azimuth: 180.0 degrees\n"
            f"Nominal Collection Azimuth: {view[0]} degrees\nNominal Collection Elevation: {view[1]} degrees\n"
            f"Sun Angle Azimuth: {SUN[0]} degrees\nSun Angle Elevation: {SUN[1]} degrees\n"
            "Acquisition Date/Time: 2021-03-10 02:20 GMT\n-----\n"
        )
    for index in range(len(views)):
        text += f"Component ID: 00{index}0000\nProduct Image ID: 00{index}\n"
        text += f"Component File Name: po_12345_pan_00{index}0000.tif\n"
    return text


def dimap(mission="PHR", azimuth=None):
    """Scanned from north to south. Only Pléiades gives that as its AZIMUTH_ANGLE."""
    lean, turn = np.tan(np.radians(90 - VIEW[1])), np.radians(180 - VIEW[0])
    across, along = np.degrees(np.arctan([lean * np.sin(turn), lean * np.cos(turn)]))
    blocks = ""
    for place, off in (("Top Center", 3), ("Center", 0)):
        angles = _elements(
            AZIMUTH_ANGLE=azimuth or (180 if mission == "PHR" else VIEW[0]),
            INCIDENCE_ANGLE_ALONG_TRACK=along,
            INCIDENCE_ANGLE_ACROSS_TRACK=across,
            INCIDENCE_ANGLE=90 - VIEW[1] + off,
        )
        sun = _elements(SUN_AZIMUTH=SUN[0] + off, SUN_ELEVATION=SUN[1])
        blocks += _element("Located_Geometric_Values", _elements(LOCATION_TYPE=place, TIME=TIME), angles, sun)
    extent = "".join(_element("Vertex", _elements(LON=lon, LAT=lat)) for lon, lat in CORNERS)
    tiles = '<NTILES_SIZE nrows="1000" ncols="2000"/>'
    return _element(
        "Dimap_Document", _elements(Dataset_Extent=extent, Strip_Source=_elements(MISSION=mission)), blocks, tiles
    )


def kompsat():
    corners = {
        f"ImageGeog{at}": _elements(Latitude=lat, Longitude=lon)
        for at, (lon, lat) in zip(("TL", "TR", "BR", "BL"), CORNERS)
    }
    band = _elements(
        ImageFileName="K3_20210310_L1G_P.tif",
        ImagingCenterTime=_elements(UTC="20210310022030.0000000"),
        Angle=_elements(Azimuth=VIEW[0], Incidence=90 - VIEW[1], Offnadir=22.4),
        **corners,
    )
    below_satellite = _elements(SunAngle=_elements(Azimuth=SUN[0] - 3, Elevation=SUN[1] - 2))
    return _element("Auxiliary", _elements(MetadataBlock=below_satellite, Image=_elements(PAN=band)))


def gaofen(solar=90 - SUN[1], satellite=VIEW[1], time="2021-03-10 10:20:30"):
    corners = {}
    for at, (lon, lat) in zip(("TopLeft", "TopRight", "BottomRight", "BottomLeft"), CORNERS):
        corners.update({f"{at}Longitude": lon, f"{at}Latitude": lat})
    angles = _elements(SolarAzimuth=SUN[0], SolarZenith=solar, SatelliteAzimuth=VIEW[0], SatelliteZenith=satellite)
    return _element("ProductMetaData", _elements(CenterTime=time, **corners), angles)


def planet():
    outline = " ".join(f"{lon},{lat}" for lon, lat in CORNERS)
    values = {
        "eop:incidenceAngle": 90 - VIEW[1],
        "opt:illuminationAzimuthAngle": SUN[0],
        "opt:illuminationElevationAngle": SUN[1],
        "ps:azimuthAngle": 12.0,
        "ps:acquisitionDateTime": "2021-03-10T02:20:30+00:00",
        "gml:target": _element("gml:coordinates", outline),
    }
    return _element("ps:EarthObservation", _elements(**values))


def stac(platform="WV03", time=TIME, **view):
    view = view or {"azimuth": VIEW[0], "off_nadir": 22.66, "incidence_angle": 90 - VIEW[1]}
    angles = {f"view:{key}": value for key, value in {"sun_azimuth": SUN[0], "sun_elevation": SUN[1], **view}.items()}
    geometry = {"type": "Polygon", "coordinates": [[*CORNERS, CORNERS[0]]]}
    return json.dumps(
        {"id": "item_0001", "geometry": geometry, "properties": {"datetime": time, "platform": platform, **angles}}
    )
