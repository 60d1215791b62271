"""Many views against ground truth, aerial frames, and Kim and Woo's experiment on simulated views."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..algorithms.formats.rasters import open_raster
from ..algorithms.fusion.pipeline import Method, fuse_dems
from ..algorithms.simulation import render, sites, truth
from ..algorithms.stereo.matching import Matcher
from ..algorithms.stereo.pipeline import StereoOptions, make_surface
from .harness import DATA, Row, report, run_tool, score, workspace

PAPER_PIXELS = 1024  # half the paper's, at the same size of pixel
RIM = 24  # cells at the scene's edge, which not every view shows


def real_triplets() -> Iterator[Row]:
    for cells, resolution in (("5 m cells", {"RESOLUTION": 5}), ("default cells", {})):
        results = []
        with workspace() as folder:
            outputs = {"OUTPUT": folder / "dsm.tif", "OUTPUT_QUALITY": folder / "quality.tif"}
            for scene in ("0066", "0072", "0074", "0079"):
                images, true = sorted((DATA / "zy3").glob(f"{scene}_view?.tif")), DATA / "zy3" / f"{scene}_truth.tif"
                run_tool("multiviewdem", IMAGES=images, **resolution, **outputs)
                results.append({**score("dsm", outputs["OUTPUT"], true), **score("honesty", *outputs.values(), true)})
        mean = {key: np.mean([each[key] for each in results]) for key in results[0]}
        accuracy = f"{mean['within']:.1%} within 1 m, median {mean['median']:.3f} m, RMSE {mean['rmse']:.2f} m"
        honesty = f"{mean['within_1_sigma']:.0%} within one sigma, {mean['within_3_sigma']:.0%} within three"
        yield f"zy3, mean of four triplets, {cells}", f"{accuracy}; {honesty}"


def real_frames() -> Iterator[Row]:
    for name, images, interior, exterior, reference in (
        ("ngi", "*RGB.tif", "ngi_int_param.yaml", "ngi_xyz_opk.csv", "dem.tif"),
        ("odm", "100_*.tif", "reconstruction.json", "reconstruction.json", "dsm.tif"),
    ):
        with workspace() as folder:
            data, dsm = DATA / name, folder / "dsm.tif"
            cameras = {"INTERIOR": data / interior, "EXTERIOR": data / exterior}
            cost = run_tool("multiviewdem", IMAGES=sorted(data.glob(images)), OUTPUT=dsm, **cameras)
            figures = score("dsm", dsm, data / reference)
        yield f"{name}, four frames", f"median {figures['median']:.2f} m over {figures['cover']:.0%} of its DEM; {cost}"


def render_site(folder: Path, rugged: bool, pixels: int) -> None:
    scene, views = sites.paper_site(rugged, pixels=pixels)
    for number, view in enumerate(views):
        render.write_view(folder / f"view{number}.tif", scene, view)
    truth.write_surfaces(folder / "truth.tif", None, scene, 0.5)


def match_all_pairs(folder: Path, matcher: Matcher) -> None:
    for number, images in enumerate(itertools.combinations(sorted(folder.glob("view?.tif")), 2)):
        options = StereoOptions(matcher=matcher, fill=False)
        make_surface(images, folder / "single.tif", pair=folder / f"pair{number}.tif", options=options)


def fusion_figures(folder: Path) -> Iterator[Row]:
    reference, pairs = open_raster(folder / "truth.tif"), sorted(folder.glob("pair*.tif"))
    grid = reference.grid.part(reference.grid.window.grown(-RIM))
    true = reference.read_onto(grid)[0]
    heights = np.array([open_raster(path).read_onto(grid) for path in pairs])
    errors, gaps = np.abs(heights - true), np.abs(heights[:, 0] - heights[:, 1])
    single = np.nanmean(errors), np.sqrt(np.nanmean(errors**2))
    yield "single pairs", f"mean {single[0]:.3f} m, RMS {single[1]:.3f} m"
    fifths = np.nanpercentile(gaps, np.linspace(0, 100, 6))
    rising = [errors.mean(axis=1)[(gaps >= low) & (gaps <= high)].mean() for low, high in zip(fifths, fifths[1:])]
    yield "their mean error, by fifths of inconsistency", ", ".join(f"{error:.3f}" for error in rising) + " m"
    for name, method in (("the paper's rule", Method.PLAIN_MEAN), ("the default rule", Method.BEST_SURFACE)):
        fuse_dems(pairs, folder / "fused.tif", quality=folder / "quality.tif", method=method)
        error = np.abs(open_raster(folder / "fused.tif").read_onto(grid)[0] - true)
        mean, rms = np.nanmean(error), np.sqrt(np.nanmean(error**2))
        within = np.mean(error <= open_raster(folder / "quality.tif").read_onto(grid, bands=[4])[0])
        gains = f"mean {mean:.3f} m ({mean / single[0] - 1:+.0%}), RMS {rms:.3f} m ({rms / single[1] - 1:+.0%})"
        yield name, f"{gains}; {within:.0%} within the stated error"


def paper_experiment() -> Iterator[Row]:
    for site, rugged in (("flat", False), ("rugged", True)):
        with workspace() as folder:
            render_site(folder, rugged, PAPER_PIXELS)
            for name, matcher in (("their correlation", Matcher.CORRELATION), ("semi-global", Matcher.SEMI_GLOBAL)):
                match_all_pairs(folder, matcher)
                for subject, figures in fusion_figures(folder):
                    yield f"simulated, {site}, {name}: {subject}", figures


def more_views() -> Iterator[Row]:
    with workspace() as folder:
        run_tool("simulate", OUTPUT=folder, VIEWS=8, DENSITY=0, MAP_IMAGES=False)
        for count in (3, 5, 8):
            images = sorted(folder.glob("view_*.tif"))[:count]
            cost = run_tool("multiviewdem", IMAGES=images, OUTPUT=folder / "dsm.tif")
            yield f"simulated, {count} views, {cost.output.count(': used (')} pairs", str(cost)


if __name__ == "__main__":
    report(real_triplets, real_frames, paper_experiment, more_views)
