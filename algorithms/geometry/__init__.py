"""Cameras, grids, coordinate systems and the sun."""
