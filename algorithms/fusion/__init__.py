"""One surface from many: self-consistency fusion (Kim and Woo, 2001), a robust successor, and hole filling."""
