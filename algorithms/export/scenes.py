"""The two outputs that are meshes: one GLB, and a set of 3D Tiles 1.1 whose tiles are GLBs."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..execution.job import Job
from ..formats.exact_json import exact_json
from ..formats.gltf import GlbWriter, Mesh
from ..geometry.crs import crs_name
from .globe import Globe
from .meshes import MeshRecipe, make_mesh
from .quadtree import QuadNode, quadtree
from .spool import Spool

SECONDS_EACH = 0.001  # a building
ERROR_SHARE = 0.5  # of the largest missing building's size: at a viewer's usual 16 pixels, it loads when 32 across


def _meshes(recipe: MeshRecipe, spool: Spool, root: QuadNode, job: Job) -> Iterator[tuple[Mesh, QuadNode]]:
    nodes = list(root.walk())
    count = len(spool.offsets)
    tasks = [spool.offsets[node.buildings] for node in nodes]
    textured = 0
    for (mesh, with_texture), node in zip(
        job.map(partial(make_mesh, recipe), tasks, seconds=SECONDS_EACH * count), nodes
    ):
        textured += with_texture
        yield mesh, node
    if recipe.image and textured < count:
        job.warn(f"{count - textured:,} of {count:,} roofs lie outside {recipe.image.raster.name}, and are plain red.")


def write_glb(path: Path, recipe: MeshRecipe, spool: Spool, fields: Mapping[str, type], job: Job) -> None:
    """Write all buildings in metres from the recipe's origin, which the file's `asset.extras` record."""
    origin = (recipe.origin / recipe.frame.units).tolist()
    crs = recipe.frame.crs
    with recipe.spool.with_suffix(".bin").open("w+b") as scratch:
        writer = GlbWriter(scratch, fields)
        for mesh, _ in _meshes(recipe, spool, quadtree(spool.boxes), job):
            writer.add(mesh)
        writer.write(path, {"crs": crs, "origin": origin})
    place = ", ".join(f"{value:.3f}" for value in origin)
    job.info(f"The GLB is in metres from the point {place} of {crs_name(crs) if crs else 'the layer'}.")


def write_tiles(
    folder: Path, globe: Globe, recipe: MeshRecipe, spool: Spool, fields: Mapping[str, type], job: Job
) -> None:
    """Write tileset.json, and the tiles in a folder beside it."""
    globe = replace(globe, origin=recipe.origin)
    recipe = replace(recipe, globe=globe)
    root = quadtree(spool.boxes)
    (folder / "tiles").mkdir(exist_ok=True)
    for mesh, node in _meshes(recipe, spool, root, job):
        writer = GlbWriter(io.BytesIO(), fields)
        writer.add(mesh)
        writer.write(folder / _address(node))
    tileset = {
        "asset": {"version": "1.1"},
        "geometricError": float(np.linalg.norm(root.box[1] - root.box[0])),
        "root": {**_tile(root, globe), "refine": "ADD", "transform": globe.matrix.T.ravel().tolist()},
    }
    (folder / "tileset.json").write_text(exact_json(tileset), "utf-8")
    job.info(f"3D Tiles: tileset.json and {sum(1 for _ in root.walk()):,} tiles.")


def _address(node: QuadNode) -> str:
    return f"tiles/{node.name}.glb"


def _tile(node: QuadNode, globe: Globe) -> dict[str, Any]:
    tile = {
        "boundingVolume": {"region": globe.region(node.box)},
        "geometricError": ERROR_SHARE * node.error,
        "content": {"uri": _address(node)},
    }
    return {**tile, "children": [_tile(child, globe) for child in node.children]} if node.children else tile
