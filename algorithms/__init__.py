"""Every method of TerraRoof, as plain Python. Nothing here imports qgis or Qt."""
