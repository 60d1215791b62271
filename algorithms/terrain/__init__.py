"""Bare earth from a surface."""
