import os
import sys
import time

import psutil
import pytest

from support import tasks
from support.listening import Ear
from terraroof.algorithms.errors import Cancelled, InputError, ResourceError
from terraroof.algorithms.execution import interpreter, processes
from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.execution.kernels import kernel_kind
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.packages import is_installed

BIG = 10.0  # seconds of work that call for processes


def workers():
    return [
        child
        for child in psutil.Process().children()
        if child.status() != "zombie" and "worker.py" in " ".join(child.cmdline())
    ]


def test_small_jobs_stay_on_threads_and_without_numba():
    with Job() as job:
        assert list(job.map(tasks.process_id, range(3), seconds=0.1)) == [os.getpid()] * 3
        assert list(job.map(kernel_kind, [0])) == ["numpy"]


def test_large_jobs_run_in_order_in_workers_that_end_with_the_job():
    with Job(settings=Settings(workers=2)) as job:
        assert list(job.map(abs, range(-20, 0), seconds=BIG)) == list(range(20, 0, -1))
        assert set(job.map(tasks.process_id, range(9), seconds=BIG)) == {worker.pid for worker in workers()}
        assert list(job.map(kernel_kind, [0], seconds=BIG)) == ["numba" if is_installed("numba") else "numpy"]
        with pytest.raises(InputError, match="absent"):
            list(job.map(open_raster, ["absent.tif"], seconds=BIG))
    assert not workers()


def test_tasks_are_drawn_only_a_little_ahead():
    endless = iter(range(10**6))
    with Job(settings=Settings(workers=2)) as job:
        assert next(job.map(abs, endless)) == 0
    assert next(endless) < 10


def test_a_worker_that_dies_is_a_clear_error():
    with pytest.raises(ResourceError, match=r"worker process died \(exit code 9"), Job() as job:
        list(job.map(os._exit, [9], seconds=BIG))
    assert not workers()


@pytest.mark.parametrize(("task", "seconds"), [(tasks.sleep_unless_first, BIG), (tasks.spin_unless_first, 0)])
def test_cancel_ends_tasks_that_would_never_end(task, seconds):
    with pytest.raises(Cancelled), Job(Ear(cancel_at=0.01), Settings(workers=2)) as job:
        list(job.map(task, range(4), seconds=seconds))
    assert not workers()


def test_a_worker_ends_when_its_parent_crashes():
    pool = processes.Processes(1)
    pool.started.result()
    [worker] = workers()
    busy = pool.submit(time.sleep, 3600)
    pool._workers[0]._process.stdin.close()  # all that a worker sees of a crash
    assert isinstance(busy.exception(60), ResourceError) and not worker.is_running()
    pool.close()


def test_threads_stand_in_when_no_python_will_start(monkeypatch, tmp_path):
    monkeypatch.setattr(processes, "interpreters", lambda: [tmp_path / "absent", "/bin/false"])
    ear = Ear()
    with Job(ear) as job:
        assert list(job.map(tasks.process_id, [0], seconds=BIG)) == [os.getpid()]
    assert "Threads do the work" in ear.text


@pytest.mark.parametrize(
    ("platform", "program", "prefix", "python"),
    [
        ("win32", "bin/qgis-bin.exe", "apps/Python312", "apps/Python312/python.exe"),
        ("darwin", "Contents/MacOS/QGIS", "Contents/MacOS", "Contents/MacOS/bin/python3"),
        ("darwin", "Contents/MacOS/QGIS", "Contents/Frameworks", "Contents/MacOS/python"),
    ],
)
def test_the_interpreter_is_never_qgis_itself(monkeypatch, tmp_path, platform, program, prefix, python):
    for name in (program, python):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    with monkeypatch.context() as patch:
        for name, value in (("executable", program), ("prefix", prefix), ("base_prefix", prefix)):
            patch.setattr(sys, name, str(tmp_path / value))
        patch.setattr(sys, "platform", platform)
        found = interpreter.interpreters()
    assert found == [tmp_path / python]


def test_the_memory_budget_lowers_an_automatic_count_and_refuses_a_chosen_one(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16))
    job = Job(settings=Settings(memory_mb=1000))
    job.require_memory(300 * 2**20)
    assert job.settings.worker_count == 3
    with pytest.raises(ResourceError, match="lower the number of workers"):
        Job(settings=Settings(workers=4, memory_mb=1000)).require_memory(300 * 2**20)


def test_a_job_too_large_for_the_disk(tmp_path):
    with pytest.raises(ResourceError, match="Use less, or put the output on another disk"):
        Job().require_disk(tmp_path / "a.tif", 1e18, "Use less")
