"""Log-odds for each unit of each cue in `selection.py`, as `benchmarks/fit_surfaces.py` prints them."""

WEIGHTS = {
    "from the image": {
        "bias": -0.03,
        "length": 0.2,
        "borne out": 2.81,
        "step": -0.58,
        "valley": -1.58,
        "misfit": -8.45,
        "steep face": -0.38,
        "walls wander": -0.05,
        "length, where walls wander": 1.06,
        "step, where walls wander": 0.08,
        "drop, where walls wander": -0.47,
    },
    "from facets": {
        "bias": -3.49,
        "length": 0.25,
        "borne out": 1.82,
        "step": 0.2,
        "valley": -0.52,
        "misfit": -2.68,
        "steep face": -2.45,
        "walls wander": -0.14,
        "length, where walls wander": -0.34,
        "step, where walls wander": 1.37,
        "drop, where walls wander": -1.07,
        "seen": 1.37,
        "face's area": 0.87,
        "one-sided": -0.64,
    },
}
