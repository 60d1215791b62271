"""Putting a block in its place: orient it, hold it to its control or its reference, and learn where its ground lies."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..orientation.control import report_control, warn_of_sea_level
from ..orientation.corrections import has_rough_pose
from ..orientation.report import report_trust
from .block import OrientedBlock, orient_block
from .ground_following import follow_ground
from .options import StereoInputs, StereoOptions
from .output_grid import output_grid
from .reference import hold_to_reference
from .tile import Search

FAR_OFF = 10.0  # pixels of pointing error; vendors' cameras disagree by a few
STRAY_POINTS = 2  # so few tie points past a bound may be mismatches


def _within_bounds(block: OrientedBlock, search: Search, rise: float, job: Job) -> OrientedBlock:
    """Without the ground points that MIN_HEIGHT and MAX_HEIGHT rule out. `rise` turns heights into the surface's."""
    heights = np.unique(np.concatenate(list(block.ground.values())), axis=0)[:, 2]
    span = f"between {heights.min() + rise:.0f} and {heights.max() + rise:.0f} m"
    job.info(f"The ground points lie {span}.")
    ground = {
        pair: points[(points[:, 2] >= search.floor) & (points[:, 2] <= search.ceiling)]
        for pair, points in block.ground.items()
    }
    ground = {pair: points for pair, points in ground.items() if len(points)}
    if not ground:
        raise InputError(
            f"The ground lies {span}, outside MIN_HEIGHT and MAX_HEIGHT. Give them in metres above the surface's "
            "datum, which the log names, or leave them empty."
        )
    ends = (
        (heights < search.floor, "below MIN_HEIGHT", search.floor),
        (heights > search.ceiling, "above MAX_HEIGHT", search.ceiling),
    )
    for is_outside, where, bound in ends:
        if is_outside.sum() > STRAY_POINTS:
            job.warn(
                f"The height search ran out: {is_outside.mean():.0%} of the points that were matched lie {where}, "
                f"{bound + rise:g} m. Unless they are cloud, the surface is filled or empty there."
            )
    return replace(block, ground=ground)


def _warn_if_far_off(block: OrientedBlock, job: Job) -> None:
    if any(map(has_rough_pose, block.views)):
        job.warn(
            "The poses come from a drone's log, and there were too few tie points to adjust them. The surface may be "
            "many metres off. Give ground control or a reference DEM."
        )
    elif block.pointing_error > FAR_OFF:
        height_error = block.pointing_error * next(iter(block.pairs().values())).pixel_height(0)
        job.warn(
            f"The cameras disagreed by {block.pointing_error:.0f} px. That is corrected across the base; as much along "
            f"it would shift all heights by {height_error:.1f} m, and cannot be seen. Give ground control or a "
            "reference DEM."
        )


def place_block(inputs: StereoInputs, options: StereoOptions, folder: Path, job: Job) -> tuple[OrientedBlock, Search]:
    """The block as it is to be matched, and the search to match it with. `folder` takes scratch files."""
    space, control = inputs.block.space, inputs.control
    points = control.points if control else []
    block = orient_block(inputs.block.views, inputs.area, inputs.mask, points, job.part(0, 0.5))

    def followed(block: OrientedBlock, search: Search, part: Job) -> OrientedBlock:
        grid = output_grid(list(block.pairs().values()), space, inputs.area, options.resolution, inputs.mask)
        return follow_ground(block, space.in_metres(grid), search, part)

    search = inputs.search(options, block.middle)
    if inputs.reference:
        unbounded = Search(mask=inputs.mask)  # the bounds hold only once the block is in its place
        block = followed(block, unbounded, job.part(0.5, 0.6))
        moves = not inputs.is_controlled
        block = hold_to_reference(block, inputs.reference, space, unbounded, folder, job.part(0.6, 1), moves)
    block = _within_bounds(block, search, inputs.rise_at(block.middle), job)
    if not inputs.reference:
        block = followed(block, search, job.part(0.5, 1))

    if control:
        report_control(control, block.blunders, block.views, block.middle[2], job)
        warn_of_sea_level(control, inputs.block, inputs.datum, job)
    if block.error:
        report_trust(block.error, inputs.is_controlled, job)
    elif not (inputs.is_controlled or inputs.reference):
        _warn_if_far_off(block, job)
    return block, search
