import random
from collections import Counter

import numpy as np
import pytest
from qgis.core import QgsApplication

from support.desk import CTRL
from support.shadows import HEIGHTS, corners, yard
from terraroof.ui.shadows.modes import Mode


def roof(index):
    return yard().roofs.features[index].geometry


def middle(index):
    return roof(index).representative_point().coords[0]


def test_each_adjustment_is_one_step_and_comes_back(desk):
    desk.draw(corners(roof(0)))
    heights = [desk.height]
    for _ in range(3):
        desk.key("Up")
        heights.append(desk.height)
    desk.drag(desk.tip, desk.tip + (desk.tip - desk.screen(middle(0))) / 3)
    dragged = desk.height
    assert dragged > heights[-1] + 1
    for height in heights[::-1]:
        desk.undo()
        assert desk.height == height
        assert desk.message.startswith("Undone: setting the height")
    for _ in heights:
        desk.key("Y", CTRL)
    assert desk.height == dragged


def test_undoing_an_accepted_building_shows_it_and_redoing_stores_it_again(desk):
    desk.draw(corners(roof(0)))
    desk.key("Return")
    before = desk.saved
    desk.canvas.zoomByFactor(0.1, desk.canvas.mapSettings().mapToPixel().toMapCoordinates(desk.screen(middle(3))))
    desk.undo()
    assert not desk.saved
    assert desk.canvas.viewport().rect().contains(desk.tip)
    desk.redo()
    assert [(item.geometry.wkt, item.attributes) for item in desk.saved] == [
        (before[0].geometry.wkt, before[0].attributes)
    ]


def test_redoing_does_not_bring_back_what_was_deleted_in_qgis(desk):
    desk.draw(corners(roof(0)))
    desk.key("Return")
    assert desk.dock.bench.results.shown().dataProvider().deleteFeatures([1])
    desk.undo()
    desk.redo()
    assert not desk.saved


def test_clicking_another_roof_keeps_a_height_that_was_set_by_hand(desk):
    desk.add_outlines(yard().folder / "roofs.gpkg")
    desk.pick(middle(0))
    desk.scroll(4)
    height = desk.height
    desk.click(middle(3))
    assert desk.column("height") == [height]
    assert "is accepted" in desk.message
    desk.undo()
    assert (desk.saved, desk.height) == ([], height)


def test_a_roof_is_never_stored_twice(desk):
    desk.choose(Mode.CLICK)
    desk.click(middle(0))
    desk.scroll(2)
    height = desk.height
    desk.key("Return")
    desk.click(middle(0))
    assert desk.height == height
    desk.key("Return")
    desk.draw(corners(roof(0)))
    assert "replaces" in desk.message
    desk.key("Return")
    assert len(desk.saved) == 1
    desk.add_outlines(yard().folder / "footprints.gpkg", 1).selectByIds([1, 4])
    desk.push(desk.dock.review.start)
    desk.key("Return")
    assert "That was the last" in desk.message
    assert desk.column("height") == pytest.approx([HEIGHTS[0], HEIGHTS[3]], abs=0.6)


def test_results_move_beside_the_project_when_it_is_first_saved(desk, tmp_path, monkeypatch):
    monkeypatch.setattr(QgsApplication, "qgisSettingsDirPath", lambda: str(tmp_path / "profile"))
    (tmp_path / "profile").mkdir()
    desk.project.setFileName("")
    desk.draw(corners(roof(0)))
    desk.key("Return")
    assert len(list(tmp_path.glob("profile/terraroof/*.gpkg"))) == 1
    assert desk.project.write(str(tmp_path / "town.qgz"))
    assert not list(tmp_path.glob("profile/terraroof/*"))
    desk.undo()
    assert not desk.saved
    desk.redo()
    desk.reopen()
    (moved,) = tmp_path.glob("*.gpkg")
    assert desk.dock.bench.results.path == desk.dock.bench.results.shown().source() == str(moved)
    assert len(desk.saved) == 1


class Ledger:
    """What a person expects of the dock, kept without looking at its history: heights by the building's number."""

    def __init__(self, desk):
        self.desk, self.done, self.undone = desk, [], []
        self.now, self.steps = self.seen(), Counter()

    def seen(self):
        """The stored heights, and the open building with its height."""
        desk = self.desk
        stored = [(self.number(item.geometry), item.attributes["height"]) for item in desk.saved]
        assert len(stored) == len(dict(stored)), "a building is stored twice"
        return dict(stored), desk.dock.bench.open and (self.number(desk.draft.footprint), desk.height)

    @staticmethod
    def number(footprint):
        return int(
            np.argmin([footprint.centroid.distance(each.geometry.centroid) for each in yard().footprints.features])
        )

    def act(self, name, act):
        steps = len(self.desk.dock.bench.history.done)
        act()
        (stored, opened), after = self.now, self.seen()
        if len(self.desk.dock.bench.history.done) == steps:
            assert after == self.now, f"{name} changed something and left no step"
            return
        assert len(self.desk.dock.bench.history.done) == steps + 1
        others = {number: height for number, height in stored.items() if not opened or number != opened[0]}
        assert others.items() <= after[0].items(), f"{name} changed a building that was not open"
        if name == "accept":
            assert after[0][opened[0]] == pytest.approx(opened[1], abs=0.051)
        if name != "remove":
            assert stored.keys() <= after[0].keys(), f"{name} lost a building"
        self.steps[name] += 1
        self.done.append(self.now)
        self.now, self.undone = after, []

    def travel(self, act, source, target):
        act()
        if source:
            target.append(self.now)
            self.now = source.pop()
        assert self.seen() == self.now

    def reopen(self):
        self.desk.reopen()
        (stored, opened), (again, reopened) = self.now, self.seen()
        assert again == stored
        assert reopened == (opened and (opened[0], pytest.approx(opened[1], abs=0.5)))
        self.now, self.done, self.undone = (again, reopened), [], []


def test_a_random_run_never_loses_or_doubles_a_building(desk):
    dice, ledger, dock = random.Random(18), Ledger(desk), desk.dock
    desk.add_outlines(yard().folder / "roofs.gpkg")

    def nudge_corner():
        if dock.bench.open:
            desk.choose(Mode.PICK)
            corner = dice.choice(desk.handles)
            desk.drag(corner, corner + type(corner)(dice.choice((-5, 5)), dice.choice((-2, 2))))

    def draw():
        outline = roof(dice.choice((0, 2, 3)))
        desk.draw(corners(outline.buffer(dice.uniform(-0.3, 0.3), join_style=2)))
        if dock.tool.points:  # a corner fell on the open building
            desk.key("Escape")

    acts = {
        "pick": (5, lambda: desk.pick(middle(dice.randrange(4)))),
        "draw": (1, draw),
        "adjust": (6, lambda: desk.key(dice.choice(("Up", "Down")))),
        "corner": (1, nudge_corner),
        "accept": (5, lambda: desk.key("Return")),
        "cancel": (1, lambda: desk.key("Escape")),
        "remove": (2, lambda: desk.key("Delete")),
        "review": (1, lambda: desk.push(dock.review.start)),
        "skip": (1, lambda: desk.key("N")),
        "back": (1, lambda: desk.key("B")),
        "undo": (9, lambda: ledger.travel(lambda: desk.push(dock.header.undo), ledger.done, ledger.undone)),
        "redo": (6, lambda: ledger.travel(lambda: desk.push(dock.header.redo), ledger.undone, ledger.done)),
        "save": (1, desk.project.write),
        "reopen": (1, ledger.reopen),
    }
    most = 0
    for name in dice.choices(list(acts), [weight for weight, _ in acts.values()], k=300):
        if name in ("undo", "redo", "reopen"):
            acts[name][1]()
        else:
            ledger.act(name, acts[name][1])
        most = max(most, len(ledger.now[0]))
    assert most >= 3
    assert ledger.steps["accept"] >= 15 and len(ledger.steps) == 10  # each kind of action did something
