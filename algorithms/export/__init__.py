"""Handing buildings on: GLB, 3D Tiles, CityGML and CityJSON."""
