"""Vendors' metadata files: when, where and from what angles an image was taken."""
