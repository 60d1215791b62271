"""Finding buildings by their height above the ground."""
