"""Comparing a DEM with a reference: the difference, its figures and a report."""
