"""What a click on the canvas means, and what the dock says about each meaning."""

from __future__ import annotations

from enum import Enum

from ...algorithms.shadows.mensuration import PointPair


class Mode(Enum):
    """The first three open buildings. The others last for one use, and then give way to the last of those."""

    DRAW = "Draw"
    CLICK = "One click"
    PICK = "Pick"
    ADD = "Add a part"
    CUT = "Cut a part"
    FOOT_TO_TOP = "Foot–top"
    TOP_TO_SHADOW = "Top–shadow"
    FOOT_TO_SHADOW = "Foot–shadow"
    CALIBRATE = "Calibrate"
    FIND = "Find the angles"


OPENING = (Mode.DRAW, Mode.CLICK, Mode.PICK)
ORIENTING = (Mode.CALIBRATE, Mode.FIND)
PAIRS = {Mode[pair.name]: pair for pair in PointPair}

_FOOT = "click the foot of an upright edge, on the ground."
TIPS = {
    Mode.DRAW: "Click the corners of a roof as the image shows it. Right-click or press Enter to finish.",
    Mode.CLICK: "Click in the middle of a roof. It is outlined and measured at once.",
    Mode.PICK: "Click an accepted building, or an outline of the layer on the Review tab.",
    Mode.ADD: "Click a part of the roof that the outline misses. Shift and a click does this at any time.",
    Mode.CUT: "Click what the outline holds and should not. Ctrl and a click does this at any time.",
    Mode.FOOT_TO_TOP: "Measure up a wall's edge, where the shadow is hidden.",
    Mode.TOP_TO_SHADOW: "Measure from a corner of the roof to that corner's shadow on the ground.",
    Mode.FOOT_TO_SHADOW: "Measure from the foot of an edge to the shadow of its top on the ground.",
    Mode.CALIBRATE: "Work out the angles from three clicks on one tall building.",
    Mode.FIND: "Work out the angles from the buildings so far, and one known height or the date.",
}
STEPS = {  # what to do next, by the number of clicks so far
    Mode.FOOT_TO_TOP: (f"1 of 2: {_FOOT}", "2 of 2: click the top of that edge."),
    Mode.TOP_TO_SHADOW: ("1 of 2: click a corner of the roof.", "2 of 2: click that corner's shadow on the ground."),
    Mode.FOOT_TO_SHADOW: (f"1 of 2: {_FOOT}", "2 of 2: click the shadow of that edge's top, on the ground."),
    Mode.CALIBRATE: (
        "1 of 3: click a corner of a tall building's roof.",
        "2 of 3: click the foot of that corner, on the ground. If it does not lean, click the same place.",
        "3 of 3: click the shadow of that corner, on level ground.",
        "Now give that building's height, or the date of the image.",
    ),
    Mode.FIND: (
        "Click the roof of a building whose height you know; or of any building, if you know the date.",
        "Give the green building's height, or the date. More roofs make it surer; Backspace drops a bad outline.",
    ),
}
