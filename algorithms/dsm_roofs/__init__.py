"""Closed buildings from a surface model, with outlines sharpened by an ortho-image and 3D lines."""
