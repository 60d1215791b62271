"""What the simulator and the DEM comparison cost."""

from __future__ import annotations

from collections.abc import Iterator

from .harness import Row, report, run_tool, workspace


def sample_town() -> Iterator[Row]:
    with workspace() as folder:
        yield "simulate, defaults", str(run_tool("simulate", OUTPUT=folder))


def growth() -> Iterator[Row]:
    for size in (500, 1580):
        with workspace() as folder:
            cost = run_tool("simulate", OUTPUT=folder, SIZE=size, VIEWS=2, MAP_IMAGES=False)
            yield f"simulate, a pair of {2 * size:,} px with LiDAR", str(cost)
            dsm, dtm = folder / "truth" / "dsm.tif", folder / "truth" / "dtm.tif"
            cost = run_tool("comparedems", INPUT=dsm, REFERENCE=dtm, OUTPUT=folder / "difference.tif")
            yield f"comparedems, {2 * size:,} cells square", str(cost)


if __name__ == "__main__":
    report(sample_town, growth)
