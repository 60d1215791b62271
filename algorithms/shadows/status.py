"""The statuses that a building's height can have."""

GROUND, FACADE, ROOF = "ground", "facade", "roof"  # measured, and where the shadow's tip lies
MEASURED = (GROUND, FACADE, ROOF)
DOUBTFUL = "doubtful"
TIP_HIDDEN, OFF_IMAGE = "tip hidden", "off image"  # the height, if there is one, is a lower bound
NO_SHADOW, NO_OUTLINE, DUPLICATE, FAILED = "no shadow", "no outline", "duplicate", "failed"
BORROWED, MANUAL = "borrowed", "manual"
