"""Fitting the outline finder's scores. Run it as `python -m terraroof.benchmarks.outline_fit`."""
