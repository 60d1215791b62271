"""The dock in which a person fits buildings to their shadows, one at a time."""
