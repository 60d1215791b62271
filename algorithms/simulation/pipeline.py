"""The simulator from end to end: make a scene, photograph and scan it, and write down the truth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Callable

import numpy as np

from ..errors import InputError, MissingPackageError
from ..execution.job import Job
from ..formats.cityjson import write_cityjson
from ..formats.frames.writing import write_frames
from ..formats.outputs import PathLike, staged
from ..formats.vectors import Table, write_table
from ..geometry.crs import crs_name
from ..geometry.frame import Frame
from ..geometry.geoid import ELLIPSOID
from ..packages import require
from . import lidar, sites, truth
from .ground import Dem
from .materials import Drape
from .render import SECONDS_A_MEGAPIXEL, write_view
from .scene import Scene
from .views import DAYLIGHT, Conditions, SimulatedView, flight, map_view, satellite_view

CAMERAS = ("satellite", "frame")
OFF_NADIR = "off_nadir.tif"
TOWN_PIXEL = 0.5  # metres
SMALLEST_IMAGE = 16  # pixels across
LONG_RUN = 240  # CPU seconds
POINTS_A_FILE = 4_000_000
BYTES_A_PIXEL, BYTES_A_POINT = 3, 10  # compressed
DISTORTION = (-0.04, 0.01, 0.0, 0.0004, -0.0003)  # a few pixels at the corners, as a good survey lens has
FLIGHT_HEADING = 70.0  # degrees; off the grid's axes, so that no method can rely on them
FIRST_AZIMUTH = 15.0  # degrees, of the first satellite view
OFF_NADIR_ELEVATION = 70.0  # degrees
BESIDE_THE_SUN = 100.0  # degrees from the sun to that view, so that no building leans over its own shadow
_OWN_FILES = ("view_*.tif", "frame_*.tif", OFF_NADIR, "interior.yaml", "exterior.*", "lidar*.la[sz]", "truth/*")
DENSEST_SURVEY = 500  # pulses a square metre, from a drone flown low; more is likelier a slip of typing


@dataclass(frozen=True)
class SimulationOptions:
    """What is None follows the scene: a town of 320 m at 0.5 m with 8 pulses/m², or a whole DEM with no LiDAR."""

    size: float | None = None  # metres
    pixel_size: float | None = None  # metres
    views: int = 3
    camera: str = "satellite"
    density: float | None = None  # LiDAR pulses a square metre; 0 for none
    relief: float = sites.HILLY.relief  # metres, in a town
    sensor_elevation: float = 75.0  # degrees, of the satellite views
    pointing_error: float = 0.0  # pixels, in every RPC but the first
    map_images: bool = True  # the true ortho-image and the off-nadir one
    conditions: Conditions = DAYLIGHT
    style: str = "detached"  # of the town; "dense" has terraces, dormers and back yards

    def __post_init__(self) -> None:
        if self.camera not in CAMERAS or self.views < 0:
            raise InputError(f"The camera is one of {CAMERAS}, and the number of views is not negative.")
        if self.style not in sites.STYLES:
            raise InputError(f"The town's style is one of {tuple(sites.STYLES)}.")
        if any(length is not None and not length > 0 for length in (self.size, self.pixel_size)):
            raise InputError("The scene's size and the pixel size must be above zero. Leave them empty for defaults.")


Options = SimulationOptions  # the name under which it was first released


def simulate(
    folder: PathLike,
    dem: PathLike | None = None,
    ortho: PathLike | None = None,
    seed: int = 1,
    options: SimulationOptions | None = None,
    job: Job | None = None,
) -> Scene:
    """Write images, cameras, LiDAR and the truth of a seeded town, or of a DEM and ortho-image, into `folder`.

    Args:
        folder: Where the files go. Others in it are kept.
        dem: Heights in place of the town.
        ortho: An image to drape on `dem`. Without one, the ground is grass and soil.
        seed: Chooses the town, its textures and its noise. One seed always gives the same files.
        options: The scene's size, the sensors and the light.
        job: Takes the log and the progress, and can cancel.

    Returns:
        The scene, whose buildings and ground are the exact truth.
    """
    job, options = job or Job(), options or SimulationOptions()
    if ortho and not dem:
        raise InputError(f"{ortho} needs a DEM to lie on. Give one too, or neither for the simulator's own town.")
    with staged([dem, ortho]) as stage:
        draft = stage.folder(folder)
        scene, pixel_size, density = _make_scene(draft, dem, ortho, seed, options, job)
        job.info(_description(scene))
        views = {**_stereo_views(scene, pixel_size, options), **_map_views(scene, pixel_size, options)}
        _write_views(draft, scene, views, job.part(0, 0.85))
        _write_truth(draft / "truth", scene, pixel_size, views.get(OFF_NADIR), job.part(0.85, 0.92))
        if density:
            _write_lidar(draft, scene, lidar.Scanner(density), job.part(0.92, 1))
        _warn_of_leftovers(draft, stage.real_name(draft), job)
    return scene


def _make_scene(
    draft: Path, dem: PathLike | None, ortho: PathLike | None, seed: int, options: SimulationOptions, job: Job
) -> tuple[Scene, float, float]:
    """The scene, with its pixel size and LiDAR density. A town is built only once its size is known to be sound."""
    if dem:
        scene = _cropped(sites.from_rasters(dem, ortho, seed, options.pixel_size, job), options.size)
        pixel_size, density = options.pixel_size or _own_pixel_size(scene), options.density or 0.0
        _check_size(draft, np.subtract(scene.bounds[2:], scene.bounds[:2]), pixel_size, density, options, job)
        return scene, pixel_size, density
    site = sites.Site(options.size or sites.HILLY.size, options.relief)
    pixel_size = options.pixel_size or TOWN_PIXEL
    density = lidar.SURVEY.density if options.density is None else options.density
    _check_size(draft, np.full(2, site.size), pixel_size, density, options, job)
    scene = sites.town(seed, site, job=job, style=options.style)
    if not scene.buildings:
        job.warn(f"No building fits in a town of {site.size:g} m. Use a scene size of 100 m or more.")
    return scene, pixel_size, density


def _cropped(scene: Scene, size: float | None) -> Scene:
    if size is None:
        return scene
    x, y = scene.centre
    west, south, east, north = scene.bounds
    half = size / 2
    return replace(scene, bounds=(max(west, x - half), max(south, y - half), min(east, x + half), min(north, y + half)))


def _description(scene: Scene) -> str:
    if isinstance(scene.ground, Dem):
        content = f"The heights of {scene.ground.raster.name} are not converted, whatever their datum"
    else:
        content = f"The town has {len(scene.buildings)} buildings and {len(scene.trees)} trees"
    return f"{content}. CRS: {crs_name(scene.crs)}. Heights count from the {ELLIPSOID}."


def _own_pixel_size(scene: Scene) -> float:
    """That of the ortho-image, or else of the DEM."""
    return next(part.grid.transform[1] for part in (scene.cover, scene.ground) if isinstance(part, (Drape, Dem)))


def _check_size(
    draft: Path, sides: np.ndarray, pixel_size: float, density: float, options: SimulationOptions, job: Job
) -> None:
    width, height = sides / pixel_size
    if min(width, height) < SMALLEST_IMAGE:
        raise InputError(f"The scene is only {width:.0f} × {height:.0f} pixels. Use a larger scene or smaller pixels.")
    scenes_a_view = 2 if options.camera == "frame" else 1  # a frame shows much around the scene
    pixels = width * height * (options.views * scenes_a_view + 2 * options.map_images)
    needed = BYTES_A_PIXEL * (pixels + width * height) + BYTES_A_POINT * density * sides.prod()
    job.require_disk(draft, needed, "Use a smaller scene size, larger pixels or fewer LiDAR pulses")
    pulses = density * sides.prod()
    seconds = SECONDS_A_MEGAPIXEL * pixels / 1e6 + lidar.SECONDS_A_PULSE * pulses
    job.prepare(seconds)
    wait = f" Expect {seconds / job.settings.worker_count / 60:.0f} minutes or more." if seconds > LONG_RUN else ""
    job.info(f"The scene is {width:,.0f} × {height:,.0f} pixels of {pixel_size:g} m.{wait}")
    if density > DENSEST_SURVEY:
        minutes = max(1, round(seconds / job.settings.worker_count / 60))
        job.warn(
            f"{density:,.0f} pulses a square metre is far denser than a survey from the air, which has 2 to 100. The "
            f"{pulses / 1e6:,.0f} million pulses will take {minutes} min or more. Cancel to choose a lower density."
        )


def _stereo_views(scene: Scene, pixel_size: float, options: SimulationOptions) -> dict[str, SimulatedView]:
    """Satellites stand in opposite pairs around the sky, so that the first two views are a good stereo pair."""
    if options.camera == "frame" and options.views:
        strips = 1 if options.views < 4 else 2
        per_strip = -(-options.views // strips)
        frames = flight(
            scene, strips, per_strip, pixel_size, options.conditions, heading=FLIGHT_HEADING, distortion=DISTORTION
        )
        return {f"frame_{number}.tif": view for number, view in enumerate(frames[: options.views], 1)}
    views, pairs = {}, -(-options.views // 2)
    for index in range(options.views):
        azimuth = FIRST_AZIMUTH + 180 * (index % 2) + 180 / pairs * (index // 2)
        turn = np.radians(azimuth + 90)  # across the pair's base, where tie points can reveal the error
        error = options.pointing_error * (index > 0)
        views[f"view_{index + 1}.tif"] = satellite_view(
            scene,
            azimuth,
            options.sensor_elevation,
            pixel_size,
            options.conditions,
            pointing_error=(error * np.sin(turn), -error * np.cos(turn)),
        )
    return views


def _map_views(scene: Scene, pixel_size: float, options: SimulationOptions) -> dict[str, SimulatedView]:
    if not options.map_images:
        return {}
    azimuth = (options.conditions.sun_azimuth + BESIDE_THE_SUN) % 360
    return {
        OFF_NADIR: map_view(scene, azimuth, OFF_NADIR_ELEVATION, pixel_size, options.conditions),
        "truth/ortho.tif": map_view(scene, pixel_size=pixel_size, conditions=replace(options.conditions, noise=0.0)),
    }


def _write_views(draft: Path, scene: Scene, views: dict[str, SimulatedView], job: Job) -> None:
    (draft / "truth").mkdir(exist_ok=True)
    for index, (name, view) in enumerate(views.items()):
        job.info(f"{name}: from azimuth {view.sensor_azimuth:.0f}°, elevation {view.sensor_elevation:.0f}°.")
        write_view(draft / name, scene, view, job.part(index / len(views), (index + 1) / len(views)))
    if frames := {Path(name).stem: view.camera for name, view in views.items() if isinstance(view.camera, Frame)}:
        write_frames(draft / "interior.yaml", draft / "exterior.csv", frames)


def _write_truth(folder: Path, scene: Scene, pixel_size: float, off_nadir: SimulatedView | None, job: Job) -> None:
    bare_earth = None if isinstance(scene.ground, Dem) else folder / "dtm.tif"
    truth.write_surfaces(folder / "dsm.tif", bare_earth, scene, pixel_size, job.part(0, 0.5))
    if not scene.buildings:
        return
    tables: dict[str, Callable[..., Table]] = {
        "footprints": truth.footprints,
        "roof_faces": truth.roof_faces,
        "roof_edges": truth.roof_edges,
        "solids": truth.solids,
        **({"roofs_as_seen": partial(truth.roofs_as_seen, view=off_nadir)} if off_nadir else {}),
    }
    steps = np.linspace(0.5, 0.9, len(tables) + 1)
    for (name, table_of), start, end in zip(tables.items(), steps, steps[1:]):
        write_table(folder / f"{name}.gpkg", table_of(scene, job=job.part(start, end)))
    write_cityjson(folder / "solids.city.json", truth.city_objects(scene, job.part(0.9, 1)), scene.crs, job=job)


def _write_lidar(draft: Path, scene: Scene, scanner: lidar.Scanner, job: Job) -> None:
    try:
        require("laspy")
    except MissingPackageError as error:
        job.warn(f"No point cloud was written. {error}")
        return
    suffix = ".laz" if lidar.can_compress() else ".las"
    tiles = lidar.squares(scene.bounds, np.sqrt(POINTS_A_FILE / scanner.density))
    count = 0
    for index, bounds in enumerate(tiles):
        name = f"lidar_{index + 1:03}" if len(tiles) > 1 else "lidar"
        part = job.part(index / len(tiles), (index + 1) / len(tiles))
        count += lidar.write_cloud(draft / (name + suffix), scene, scanner, bounds, part)
    job.info(f"LiDAR: {count:,} points in {len(tiles)} file{'s' * (len(tiles) > 1)}.")


def _warn_of_leftovers(draft: Path, folder: Path, job: Job) -> None:
    found = (path.relative_to(folder) for pattern in _OWN_FILES for path in folder.glob(pattern))
    old = [name.as_posix() for name in found if not (draft / name).exists() and name.suffixes[-2:] != [".aux", ".xml"]]
    if old:
        job.warn(f"{folder} also holds files that are not of this run, and may not match it: {', '.join(sorted(old))}.")
