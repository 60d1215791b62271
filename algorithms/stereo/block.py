"""From the views as they were given to stereo pairs with corrected cameras: tie, adjust, and say how it went."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..execution.job import Job
from ..formats.views import View
from ..geometry.crs import Bounds
from ..orientation.corrections import has_rough_pose, shifted
from ..orientation.observations import ControlPoint, Pair
from ..orientation.pipeline import Orientation, intersect, orient
from ..orientation.report import report_move
from .evidence import pointing_error
from .mask import Mask
from .pairs import StereoPair
from .selection import PairSelection, no_pair, tie_pairs

TIED_AGAIN_FROM = 8.0  # pixels of pointing error; cameras so far off showed the search only part of their overlap
LOCAL_REACH = 3.0  # pixels of pointing error that a tile corrects itself; a weak pair with more is not matched
STRAY_HEIGHT = 100.0  # metres outside the firm tie points' heights at which a weak pair's are taken for mismatches
POOR_FIT = 1.5  # pixels between the rays after the adjustment, from which it is warned of


@dataclass(frozen=True, eq=False)
class OrientedBlock:
    """All the views with their corrected cameras, and the pairs to match."""

    views: list[View]
    ground: dict[Pair, np.ndarray]  # for each of those pairs, the best first, the points known of it, (n, 3)
    pointing_error: float  # pixels by which the cameras disagreed as they were given
    blunders: list[ControlPoint]
    error: tuple[float, float] | None  # of rough poses: the surface's σ in plan and in height, in metres

    def pairs(self) -> dict[Pair, StereoPair]:
        """The pairs to match, by the numbers of their views."""
        return {(a, b): StereoPair(self.views[a], self.views[b], points) for (a, b), points in self.ground.items()}

    @property
    def middle(self) -> np.ndarray:
        """The median of the ground points."""
        return np.median(np.concatenate(list(self.ground.values())), axis=0)

    def shifted(self, shift: np.ndarray) -> OrientedBlock:
        """The block moved by x, y and z in metres, cameras and ground together."""
        middle = self.middle
        views = [replace(view, camera=shifted(view.camera, shift, middle)) for view in self.views]
        return replace(self, views=views, ground={pair: points + shift for pair, points in self.ground.items()})


def _adjusted(
    views: Sequence[View], selection: PairSelection, control: Sequence[ControlPoint], start: np.ndarray | None
) -> Orientation | None:
    """None if there is nothing to go by."""
    firm = {pair: tied.tie_points for pair, tied in selection.pairs.items() if not tied.weakness}
    if not firm and all(point.is_check for point in control):
        return None
    heights = np.concatenate([tied.tie_points.ground[:, 2] for tied in selection.pairs.values()])
    return orient(views, firm, control, float(np.median(heights)), start)


def _tied_and_adjusted(
    views: Sequence[View], area: Bounds | None, mask: Mask | None, control: Sequence[ControlPoint], job: Job
) -> tuple[PairSelection, Orientation | None]:
    selection = tie_pairs(views, area, mask, job.part(0, 0.6))
    orientation = _adjusted(views, selection, (), None)
    is_rough = any(map(has_rough_pose, views))
    if orientation and (is_rough or orientation.before > TIED_AGAIN_FROM):
        selection = tie_pairs(orientation.views, area, mask, job.part(0.6, 1), selection)
        orientation = _adjusted(views, selection, (), orientation.corrections) or orientation
    if any(not point.is_check for point in control):
        orientation = _adjusted(views, selection, control, orientation.corrections if orientation else None)
    return selection, orientation


def _names(views: Sequence[View], pair: Pair) -> str:
    return " and ".join(views[number].name for number in pair)


def _sound_ground(
    views: Sequence[View], selection: PairSelection, orientation: Orientation | None, job: Job
) -> tuple[dict[Pair, np.ndarray], list[str]]:
    """The tie points of each pair that can be trusted, and why other pairs cannot."""
    ground = dict(orientation.ground) if orientation else {}
    firm_heights = np.concatenate([points[:, 2] for points in ground.values()]) if ground else None
    failures = []
    for pair, tied in selection.pairs.items():
        if not tied.weakness:
            continue
        names = _names(views, pair)
        error = pointing_error(views[pair[0]], views[pair[1]], tied.tie_points)
        points = intersect(views, pair, tied.tie_points)
        height = np.median(points[:, 2])
        is_stray = firm_heights is not None and np.abs(firm_heights - height).min() > STRAY_HEIGHT
        if error > LOCAL_REACH or is_stray:
            failures.append(
                f"The tie points of {names} {tied.weakness}, and do not fit the cameras as they are, so no "
                "correction can be trusted. Choose images with more ground in common."
            )
            continue
        ground[pair] = points
        is_tied_otherwise = orientation and set(pair) <= {view for firm in orientation.ground for view in firm}
        say = job.info if is_tied_otherwise else job.warn
        say(f"No correction is taken from {names}, whose tie points {tied.weakness}. They are {error:.1f} px off.")
    return ground, failures


def _report_pairs(views: Sequence[View], selection: PairSelection, used: Sequence[Pair], job: Job) -> None:
    for pair, tied in selection.pairs.items():
        if pair in used or not tied.is_chosen:
            verdict = "used" if pair in used else "not needed, since both images have better pairs"
            job.info(f"{_names(views, pair)}: {verdict} ({tied.rating}, {len(tied.tie_points)} tie points).")
    for number, view in enumerate(views):
        if not any(number in pair for pair in used):
            job.warn(f"{view.name} is skipped: it makes a stereo pair with none of the other images.")


def _report_adjustment(given: Sequence[View], orientation: Orientation, height: float, job: Job) -> None:
    if orientation.ground:
        job.info(
            f"Relative pointing error: {orientation.before:.2f} px, and {orientation.after:.2f} px after correction."
        )
    for before, after in zip(given, orientation.views):
        report_move(before, after, height, job)
    if orientation.after > POOR_FIT:
        job.warn(
            f"The rays of the tie points still miss each other by {orientation.after:.1f} px after the adjustment. The "
            "cameras' models do not fit these images, and the heights may be bent. Check that the camera files are "
            "these images' own."
        )


def orient_block(
    views: Sequence[View], area: Bounds | None, mask: Mask | None, control: Sequence[ControlPoint], job: Job
) -> OrientedBlock:
    """Tie the views within `area`, in metres, and correct their cameras. Raises InputError if no pair is of use."""
    selection, orientation = _tied_and_adjusted(views, area, mask, control, job)
    corrected = orientation.views if orientation else list(views)
    ground, failures = _sound_ground(corrected, selection, orientation, job)
    points = np.concatenate([*ground.values(), np.empty((0, 3))])
    seen = [view.holds(*view.camera.project(*points.T)) for view in corrected]
    chosen = [pair for pair, tied in selection.pairs.items() if tied.is_chosen and pair in ground]
    shared = {(a, b): points[seen[a] & seen[b]] for a, b in chosen}  # other pairs' tie points tell of it too
    shared = {pair: own for pair, own in shared.items() if len(own)}
    if not shared:
        raise no_pair(views, (failures + selection.failures + ["their tie points do not fit the cameras."])[0])

    _report_pairs(views, selection, list(shared), job)
    for failure in selection.failures + failures:
        job.warn(f"A pair is skipped. {failure.partition('. ')[0]}.")
    if orientation is None:
        return OrientedBlock(corrected, shared, 0.0, [], None)
    _report_adjustment(views, orientation, float(np.median(points[:, 2])), job)
    return OrientedBlock(corrected, shared, orientation.before, orientation.blunders, orientation.error)
