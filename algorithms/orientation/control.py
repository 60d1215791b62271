"""Ground control from a user's file: placing its points among the views, and reporting how they fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..formats.control_points import ControlFile, SurveyedPoint, read_control
from ..formats.outputs import PathLike
from ..formats.scene_tiles import SceneTile
from ..formats.text import quoted
from ..formats.views import ImageBlock, View
from ..geometry.crs import WGS84, crs_name, transform
from ..geometry.geoid import ELLIPSOID, datum_key, has_geoid, undulation
from .corrections import frame_of
from .datums import held_datum
from .observations import ControlPoint
from .pipeline import BLUNDER_PIXELS, POINTS_TO_FIX_FRAMES, controls_height
from .residuals import ground_residual, pixel_residuals

FURTHEST = 3000.0  # metres from where its image puts a point; no camera or datum is that far off
RIM = 2.0  # pixels outside its image at which a mark may still lie
LEAST_UNDULATION = 15.0  # metres; a satellite's own error in height may pass for a smaller one
LISTED_NAMES = 3  # in one message


@dataclass(frozen=True, eq=False)
class Control:
    """The points of a control file that were marked in a block's images."""

    points: list[ControlPoint]
    name: str  # of the file, for messages
    datum: str  # the cameras' datum once they are held to the points
    is_datum_stated: bool

    @property
    def holds_block(self) -> bool:
        """Whether there are any but check points."""
        return not all(point.is_check for point in self.points)

    @property
    def usual_height(self) -> float | None:
        """The median of the points' heights, if any has one."""
        heights = [point.ground[2] for point in self.points if point.has_height]
        return float(np.median(heights)) if heights else None


def _marks(point: SurveyedPoint, tiles: Sequence[SceneTile], file: ControlFile) -> dict[int, np.ndarray]:
    """A point's pixel in each view. One that lies where two tiles overlap may be marked in both."""
    marks = {}
    for mark in point.marks:
        tile = tiles[mark.image]
        size = np.array([tile.image.grid.width, tile.image.grid.height])
        if (mark.pixel < -RIM).any() or (mark.pixel > size + RIM).any():
            raise InputError(
                f"Line {mark.line} of {file.path} puts {quoted(point.name)} outside {tile.image.name}, which has "
                f"{size[0]} × {size[1]} pixels. Give its column and then its row, from the top left of that very image."
            )
        marks[tile.view] = mark.pixel + tile.corner
    return marks


def _distance(point: ControlPoint, views: Sequence[View]) -> float:
    """Metres in plan between a point and its first ray, at any height that the ground could have."""
    camera = views[point.views[0]].camera
    if camera.centre is None:
        height = float(camera.sensor.offset[2])  # type: ignore[union-attr]
        allowance = abs(float(camera.sensor.scale[2]))  # type: ignore[union-attr]
        return float(np.hypot(*(camera.locate(*point.pixels[0], height) - point.ground[:2]))) - allowance
    allowance = 2 * abs(camera.centre[2] - np.nan_to_num(point.ground[2]))
    return float(np.hypot(*(camera.centre - point.ground)[:2])) - allowance


def _near_points(points: Sequence[ControlPoint], block: ImageBlock, file: ControlFile, job: Job) -> list[ControlPoint]:
    """Without those that lie nowhere near their images, as after a slip in one digit."""
    far = [point for point in points if not _distance(point, block.views) < FURTHEST]
    if 2 * len(far) > len(points):
        assumed = "" if file.is_crs_stated else ", which was assumed since the file states none"
        raise InputError(
            f"The points of {file.path} lie kilometres from where the images show them. Check their CRS, "
            f"{crs_name(file.crs)}{assumed}, and that the easting or longitude comes first. The first line may state "
            "the CRS, such as EPSG:32633."
        )
    for point in far:
        job.warn(f"Control point {quoted(point.name)} is wrong, and is left out: it lies kilometres from the images.")
    return [point for point in points if point not in far]


def load_control(
    path: PathLike, block: ImageBlock, tiles: Sequence[SceneTile], assumed_datum: str, job: Job
) -> Control:
    """The points of a control file in the block's metres. Heights that state no datum are above `assumed_datum`."""
    file = read_control(path, [tile.image for tile in tiles], block.space.crs)
    if not file.is_crs_stated:
        job.info(f"{Path(path).name} states no CRS, so its points are taken to be in {crs_name(file.crs)}.")
    if file.other_images:
        listed = ", ".join(map(quoted, file.other_images[:LISTED_NAMES]))
        job.info(f"The marks in {len(file.other_images):,} other image(s), such as {listed}, are not used.")
    held = held_datum(file.datum or assumed_datum, block.datum)
    x, y, z = np.transpose([point.position for point in file.points])
    if held.shift.times:
        z = z + held.shift.times * undulation(*transform(file.crs, WGS84, x, y))
    grounds = np.column_stack([*block.space.from_crs(file.crs, x, y), z])

    points = []
    for point, ground in zip(file.points, grounds):
        marks = _marks(point, tiles, file)
        points.append(ControlPoint(point.name, ground, np.array([*marks]), np.array([*marks.values()]), point.is_check))
    points = _near_points(points, block, file, job)
    gives_heights = any(point.has_height and not point.is_check for point in points)
    return Control(points, Path(path).name, held.cameras if gives_heights else block.datum, bool(file.datum))


def _described(offset: np.ndarray) -> str:
    height = f", {offset[2]:+.2f} m in height" if np.isfinite(offset[2]) else ""
    return f"{offset[0]:+.2f} m east, {offset[1]:+.2f} m north{height}"


def _summary(kind: str, offsets: np.ndarray, pixels: np.ndarray) -> str:
    plan = np.sqrt(np.mean(offsets[:, 0] ** 2 + offsets[:, 1] ** 2))
    heights = offsets[np.isfinite(offsets[:, 2]), 2]
    height = f" and {np.sqrt(np.mean(heights**2)):.2f} m in height" if heights.size else ""
    return (
        f"RMSE of {len(offsets)} {kind} point(s): {plan:.2f} m in plan{height} ({np.sqrt(np.mean(pixels**2)):.2f} px)."
    )


def _warn_of_weak_control(used: Sequence[ControlPoint], views: Sequence[View], name: str, job: Job) -> None:
    if len(views) > 1 and not controls_height(views, used):
        job.warn(
            f"{name} fixes only the plan, and the heights stay where the cameras put them. For heights, give points "
            "that have one, and mark them in at least two images."
        )
    needed = POINTS_TO_FIX_FRAMES if frame_of(views[0]) else 1
    if len(used) <= needed + 1:
        job.warn(
            f"With only {len(used)} control point(s) in {name}, a wrong one cannot be told from the rest. "
            f"Give {needed + 2} or more, spread over the area."
        )


def report_control(
    control: Control, blunders: Sequence[ControlPoint], views: Sequence[View], usual_height: float, job: Job
) -> None:
    """Log each point's residual under the corrected views, and warn of wrong points and of a poor fit."""
    offsets = {point: ground_residual(point, views, usual_height) for point in control.points}
    pixels = {point: pixel_residuals(point, views, usual_height) for point in control.points}
    for point in control.points:
        in_images = ", ".join(f"{miss:.1f} px in {views[view].name}" for view, miss in zip(point.views, pixels[point]))
        residual = f"{_described(offsets[point])} ({in_images})"
        if point in blunders:
            job.warn(
                f"Control point {quoted(point.name)} is wrong, and is left out. The images put it {residual} from its "
                "surveyed place. Check its coordinates and its marks."
            )
        else:
            job.info(f"{'Check' if point.is_check else 'Control'} point {quoted(point.name)}: residual {residual}.")

    used = [point for point in control.points if not point.is_check and point not in blunders]
    checks = [point for point in control.points if point.is_check]
    for kind, points in (("control", used), ("check", checks)):
        if not points:
            continue
        misses = np.array([pixels[point].max() for point in points])
        job.info(_summary(kind, np.array([offsets[point] for point in points]), misses))
        if misses.max() > BLUNDER_PIXELS:
            job.warn(
                f"The {kind} points of {control.name} fit poorly: {quoted(points[misses.argmax()].name)} misses by "
                f"{misses.max():.1f} px, and half of them by {np.median(misses):.1f} px or more. The result is no "
                "better than that. Check the points' coordinates and their marks."
            )
    if used:
        _warn_of_weak_control(used, views, control.name, job)


def warn_of_sea_level(control: Control, given: ImageBlock, datum: str, job: Job) -> None:
    """Warn if heights that state no datum, and are taken as ellipsoidal, lie off the `given` cameras' by the geoid."""
    if (
        control.is_datum_stated
        or not control.holds_block
        or datum_key(datum) != datum_key(ELLIPSOID)
        or not has_geoid()
    ):
        return
    surveyed = [point for point in control.points if point.has_height]
    rises = np.array([ground_residual(point, given.views, point.ground[2])[2] for point in surveyed])
    if not np.isfinite(rises).any():
        return
    rise = float(np.nanmedian(rises))
    geoid = float(undulation(*given.space.to_crs(WGS84, *surveyed[0].ground[:2])))
    if abs(geoid) > LEAST_UNDULATION and abs(rise - geoid) < abs(geoid) / 3:
        job.warn(
            f"The heights in {control.name} differ from the cameras' by {-rise:+.0f} m, about as sea level does "
            "here. The surface follows them, and is labelled as above the ellipsoid. If they are above sea level, "
            "set HEIGHT_DATUM to that."
        )
