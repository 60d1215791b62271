"""Accuracy, time and memory. `make bench` runs them all."""
