import datetime

import numpy as np
import pytest
from shapely.geometry import Point

from support import methods
from support.listening import Ear
from terraroof.algorithms.errors import Cancelled
from terraroof.algorithms.execution import job as jobs
from terraroof.algorithms.execution.codec import decode, encode
from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.geometry.grid import Window
from terraroof.algorithms.stereo.matching import Matcher

THREAD = Settings(workers=1, processes=False)


@pytest.fixture(autouse=True)
def shelf(monkeypatch, tmp_path):
    monkeypatch.setenv("TERRAROOF_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(jobs, "LONG_RUN", 1e-9)
    return tmp_path / "cache" / "unfinished"


def doubling(recipe, cancel_at=2.0):
    done = []

    def double(number):
        done.append(number)
        return np.full(2, 2 * number)

    with Job(Ear(cancel_at), THREAD) as job:
        assert [values[0] for values in job.map(double, range(10), seconds=1, resume=recipe)] == list(range(0, 20, 2))
    return done


def test_only_unfinished_or_damaged_tasks_run_again(shelf):
    with pytest.raises(Cancelled):
        doubling("recipe", cancel_at=0.6)
    next(shelf.glob("*/2.npz")).write_bytes(b"cut off by a crash")
    assert doubling("recipe") == [2, 6, 7, 8, 9]
    assert not list(shelf.iterdir())


def test_a_changed_input_starts_afresh(tmp_path):
    (tmp_path / "input").write_text("one")
    with pytest.raises(Cancelled):
        doubling(tmp_path / "input", cancel_at=0.6)
    (tmp_path / "input").write_text("another")
    assert doubling(tmp_path / "input") == list(range(10))


@pytest.mark.parametrize("method", [methods.stereo, methods.fusion, methods.lidar])
def test_a_resumed_method_gives_the_same_result(method, tmp_path):
    def interrupt(_):
        if any(tmp_path.glob("cache/unfinished/*/*.npz")):
            raise Cancelled

    with pytest.raises(Cancelled), Job(Ear(on_progress=interrupt), THREAD) as job:
        method(tmp_path, job)
    ear = Ear()
    with Job(ear, THREAD) as job:
        resumed = method(tmp_path, job)
    assert "Resuming" in ear.text and "expect about" in ear.text
    np.testing.assert_array_equal(resumed, method(tmp_path, Job(settings=THREAD)))


def test_results_survive_storage():
    value = [
        Window(1, 2, 3, 4),
        {(1, "a"): None},
        Matcher.CORRELATION,
        Point(1, 2, 3),
        datetime.date(2020, 2, 29),
        {1.5},
    ]
    assert decode(encode(value, []), []) == value


def test_a_stored_file_cannot_call_a_function():
    with pytest.raises(ValueError, match="not a record"):
        decode(["own", ".execution.settings", "cache_folder", []], [])
