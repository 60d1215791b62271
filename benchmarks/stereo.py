"""Stereo pairs: agreement with the references, and speed beside s2p, CARS and OpenCV.

A peer runs if PEERS names a folder that holds a virtual environment of its name: s2p, cars. OpenCV is CARS's.
"""

from __future__ import annotations

import json
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..algorithms.execution.kernels import allow_numba
from ..algorithms.stereo import semi_global
from .harness import DATA, Cost, Row, measure, peer, report, run_tool, score, workspace

TURKEY = {"LEFT": DATA / "turkey" / "left.tif", "RIGHT": DATA / "turkey" / "right.tif"}
REPEATS = 9
_OPENCV = """
import sys, time, cv2, numpy
cv2.setNumThreads(1)
left, right = numpy.load(sys.argv[1])
matcher, times = cv2.StereoSGBM_create(0, 64, 5, 200, 800, mode=cv2.STEREO_SGBM_MODE_HH), []
for _ in range(int(sys.argv[2])):
    start = time.perf_counter()
    matcher.compute(left, right)
    times.append(time.perf_counter() - start)
print(min(times))
"""


def real_pairs() -> Iterator[Row]:
    with workspace() as folder:
        for name in ("turkey", "reunion"):
            run_tool(
                "stereodem", LEFT=DATA / name / "left.tif", RIGHT=DATA / name / "right.tif", OUTPUT=folder / "dsm.tif"
            )
            figures = score("dsm", folder / "dsm.tif", DATA / name / "s2p.tif")
            yield f"{name}, against s2p's DSM", f"{figures['within']:.1%} within 1 m, median {figures['median']:.2f} m"
        for name, kind in (("cones", "tif"), ("dublin", "png")):
            for number, matcher in enumerate(("semi-global", "correlation")):
                images = {side.upper(): DATA / name / f"{side}.{kind}" for side in ("left", "right")}
                run_tool("disparity", MATCHER=number, OUTPUT=folder / "d.tif", **images)
                yield (
                    f"{name}, {matcher}",
                    f"{score('disparity', folder / 'd.tif', DATA / name / 'truth.tif')['within']:.1%} within 1 px",
                )


def _run_peers(folder: Path) -> Iterator[tuple[str, Cost]]:
    left, right = map(str, TURKEY.values())
    settings = {
        "s2p": {
            **{"out_dir": str(folder / "s2p"), "images": [{"img": left}, {"img": right}], "full_img": True},
            **{
                "dsm_resolution": 0.5,
                "disp_range_method": "sift",
                "use_srtm": False,
                "max_processes": 2,
                "tile_size": 600,
            },
        },
        "cars": {
            "input": {"sensors": {"one": {"image": left}, "two": {"image": right}}, "pairing": [["one", "two"]]},
            "orchestrator": {"mode": "multiprocessing", "nb_workers": 2, "max_ram_per_worker": 2000},
            "output": {"directory": str(folder / "cars"), "resolution": 0.5, "geoid": False},
        },
    }
    for name, content in settings.items():
        if program := peer(name, name):
            (folder / f"{name}.json").write_text(json.dumps(content))
            yield name, measure([program, folder / f"{name}.json"], {"PYTHONPATH": ""})


def real_speed() -> Iterator[Row]:
    with workspace() as folder:
        ours = {}
        for kernels in ("numba", "numpy"):
            runs = [
                run_tool("stereodem", workers=2, numba=kernels == "numba", OUTPUT=folder / "dsm.tif", **TURKEY)
                for _ in range(3)
            ]
            ours[kernels] = sorted(runs, key=lambda cost: cost.wall)[1]
            yield f"turkey, {kernels}, the median of three runs", str(ours[kernels])
        for name, cost in _run_peers(folder):
            ratios = ", ".join(f"{cost.wall / own.wall:.1f} times ours with {kernels}" for kernels, own in ours.items())
            yield f"turkey, {name}", f"{cost}; {ratios}"


def motorcycle() -> Iterator[Row]:
    from skimage.data import stereo_motorcycle

    pair = np.array(stereo_motorcycle()[:2]).mean(axis=3, dtype=np.float32)
    for kernels in ("numpy", "numba"):
        times = []
        for _ in range(REPEATS):
            start = time.perf_counter()
            semi_global.match(pair[0], pair[1], 0, 63)
            times.append(time.perf_counter() - start)
        yield f"8 paths, 64 disparities, one thread: {kernels}", f"{1000 * min(times):.0f} ms"
        allow_numba()
    if python := peer("cars", "python"):
        with workspace() as folder:
            np.save(folder / "pair.npy", pair.astype(np.uint8))
            seconds = float(subprocess.check_output([python, "-c", _OPENCV, folder / "pair.npy", str(REPEATS)]))
        yield "the same: OpenCV's SGBM, HH mode", f"{1000 * seconds:.0f} ms"


if __name__ == "__main__":
    report(real_pairs, real_speed, motorcycle)
