"""Log-odds for each unit of each cue in `selection.py`, as `benchmarks/fit_surfaces.py` prints them."""

WEIGHTS = {
    "from the image": {
        "bias": 1.0,
        "length": 0.14,
        "borne out": 2.25,
        "step": -0.93,
        "valley": -2.19,
        "misfit": -9.14,
        "steep face": -1.25,
        "walls wander": 0.64,
        "length, where walls wander": 0.69,
        "step, where walls wander": -0.23,
        "drop, where walls wander": -0.08,
    },
    "from facets": {
        "bias": -4.02,
        "length": -0.03,
        "borne out": 1.34,
        "step": 0.05,
        "valley": -0.86,
        "misfit": -3.05,
        "steep face": -2.36,
        "walls wander": 0.53,
        "length, where walls wander": -0.21,
        "step, where walls wander": 1.6,
        "drop, where walls wander": -1.15,
        "seen": 1.36,
        "face's area": 1.21,
        "one-sided": -0.71,
    },
}
