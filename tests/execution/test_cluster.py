"""A Dask cluster on this machine's loopback."""

import socket
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import terraroof
from support import methods
from support.listening import Ear
from terraroof.algorithms.errors import InputError, ResourceError
from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.formats.rasters import open_raster

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "terraroof").symlink_to(Path(terraroof.__file__).parent)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
        with distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=folder, **options) as running:
            yield running


def local(method, folder):
    with Job() as job:
        job.prepare(10)  # workers, and so numba, as on the cluster
        return method(folder, job)


@pytest.mark.parametrize("method", [methods.fusion, methods.lidar])
def test_the_same_result_as_a_local_run(cluster, method, tmp_path):
    ear = Ear()
    with Job(ear, Settings(scheduler=cluster.scheduler_address)) as job:
        np.testing.assert_allclose(method(tmp_path, job), local(method, tmp_path), atol=1e-4)
    assert "Running on the Dask cluster" in ear.text


def test_stereo_survives_a_worker_killed_midway(cluster, tmp_path):
    victims = [psutil.Process(next(iter(cluster.workers.values())).pid)]

    def kill(fraction):
        if fraction > 0.2 and victims:
            victims.pop().kill()

    with Job(Ear(on_progress=kill), Settings(scheduler=cluster.scheduler_address)) as job:
        np.testing.assert_allclose(methods.stereo(tmp_path, job), local(methods.stereo, tmp_path), atol=1e-4)
    assert not victims


def test_an_input_error_arrives_as_it_is(cluster):
    with pytest.raises(InputError, match="absent"), Job(settings=Settings(scheduler=cluster.scheduler_address)) as job:
        list(job.map(open_raster, ["absent.tif"], seconds=1))


def test_an_unreachable_scheduler(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        settings = Settings(scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(ResourceError, match="cannot be reached"), Job(settings=settings) as job:
            methods.fusion(tmp_path, job)
    assert not list(tmp_path.iterdir())


def test_a_cluster_that_loses_its_last_worker_ends_the_run(cluster, monkeypatch):
    monkeypatch.setattr("terraroof.algorithms.execution.cluster.DESERTED_SECONDS", 0.5)
    settings = Settings(scheduler=cluster.scheduler_address)
    with pytest.raises(ResourceError, match="No worker of the Dask cluster"), Job(settings=settings) as job:
        for _ in job.map(time.sleep, [0] + [2] * 8, seconds=1):
            cluster.scale(0)
