"""Ground plans: traced, regularised and repaired."""
