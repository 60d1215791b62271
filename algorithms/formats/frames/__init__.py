"""The files that describe frame cameras. `frame_files` puts them together."""
