"""Stored buildings fitted again, after the angles or the ground have changed."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from ..execution.bugs import report_bug
from ..execution.job import Job
from .draft import AS_GIVEN, Draft, GivenOutline, OffImageError, place, start_draft
from .neighbours import NeighbourIndex
from .oriented_image import Directions, OrientedImage
from .outline import OutlineKind, PlacedOutline
from .solving import ONE_STOREY
from .stored import StoredBuilding, as_neighbour, same_angles

PASSES = 2  # in the first, the neighbours still have their old heights
SAME_GROUND = 0.3  # metres: resampling one DEM twice gives less difference


def given_outline(
    image: OrientedImage, directions: Directions, building: StoredBuilding, default: OutlineKind
) -> GivenOutline:
    """The outline from which a building was measured in this image. `default` is for a row that does not tell."""
    if building.kind(default) is OutlineKind.ROOF:
        return building.as_drawn(image, directions)
    return GivenOutline(building.footprint, OutlineKind.FOOTPRINT)


def _is_current(image: OrientedImage, directions: Directions, building: StoredBuilding, outline: PlacedOutline) -> bool:
    """Whether a building was measured with these angles and on this ground."""
    if not same_angles(building.directions, directions):
        return False
    has_ground = outline.scene.terrain is not None or image.is_raw
    if building.ground_z is None or not has_ground:
        return building.ground_z is None and not has_ground
    shift = np.zeros(2) if building.shift is None else building.shift
    ground = outline.moved(shift).block(building.height or ONE_STOREY).base
    return abs(ground - building.ground_z) < SAME_GROUND


def refit_buildings(
    image: OrientedImage,
    directions: Directions,
    buildings: Sequence[StoredBuilding],
    chosen: Collection[Hashable],
    job: Job,
) -> dict[Hashable, Draft]:
    """Fit again those of the chosen buildings that were measured with other angles or on another ground.

    A height that a person set is kept. Its building still gets a draft, since its footprint follows from its roof.

    Args:
        buildings: All that are known, since each is the others' neighbour.
        chosen: The keys of those that were measured in this image.

    Returns:
        A draft for each building that has changed, by its key.
    """
    index = NeighbourIndex()
    outdated: dict[int, PlacedOutline] = {}
    for number, building in enumerate(buildings):
        job.check()
        is_chosen = building.key in chosen
        given = GivenOutline(building.footprint, OutlineKind.FOOTPRINT)
        if is_chosen:
            given = given_outline(image, directions, building, OutlineKind.FOOTPRINT)
        try:
            outline = place(image, directions, given)
        except OffImageError:
            continue
        if building.height:
            block = outline.block(building.height)
            index.put(number, as_neighbour(block, outline.scene, building.values.get("status")))
        if is_chosen and not _is_current(image, directions, building, outline):
            outdated[number] = outline
    drafts: dict[Hashable, Draft] = {}
    for step, number in enumerate(PASSES * list(outdated)):
        job.progress(step / (PASSES * len(outdated)))
        job.check()
        building, outline = buildings[number], outdated[number]
        near = index.within(outline.sweep(AS_GIVEN.max_height))
        others = NeighbourIndex({key: member for key, member in near.items() if key != number})
        if building.is_manual and building.height:
            result = building.result(image)
            shift = np.zeros(2) if building.shift is None else building.shift
            draft = Draft(image, directions, outline.moved(shift), shift, others, result, result)
        else:
            try:
                draft = start_draft(image, directions, outline, others)
            except Exception:
                report_bug("Refitting a building")
                continue
        if draft.result.height:
            index.put(number, as_neighbour(draft.block, draft.scene, draft.result.status))
        drafts[building.key] = draft
    return drafts
