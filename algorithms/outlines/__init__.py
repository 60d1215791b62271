"""Building outlines from one image."""
