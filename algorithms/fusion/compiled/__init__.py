"""numba twins of the functions marked `tuned` one folder up. Only workers import them."""
