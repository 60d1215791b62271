"""Putting cameras right: bundle adjustment on tie points and ground control."""
