"""The values of a 3D line's `kind` field, which `lines3d` writes and `dsmroofs` reads."""

STEP = "step"  # an eave, a rake or another edge at which the surface drops
RIDGE = "ridge"  # both sides fall away; hips too
VALLEY = "valley"  # both sides rise
KINDS = (STEP, RIDGE, VALLEY)
