"""Building heights from shadows in one image, after Lee, Kim and Lim (2006)."""
