"""Surface models from overlapping images (Kim and Woo, 2001, and past it)."""
