"""How much each cue counts. `benchmarks/shadow_weights.py` fits these numbers; do not edit them by hand."""

# The logarithm of a trial height's odds, for a cue of 1.
HEIGHT_WEIGHTS = {
    "tip_edge": 3.0,  # the tip steps out of darkness
    "sharp_tip": 4.49,  # and does so within a pixel
    "flank_edge": 5.82,  # the shadow's sides do, on the outline or a step off it
    "flank_step": 1.32,  # the image brightens across them
    "flank_foot": 1.57,  # and does so where they leave the building
    "wall_foot": 3.8,  # a sunlit wall ends where a roof of this height has its foot
    "roof_edge": 6.99,  # a footprint's roof leans so far: on its sunny sides,
    "roof_drop": 7.95,  # where it drops into shade,
    "roof_drop_nearby": 2.25,  # or a step from there
    "lit_inside": -5.64,  # there is light even in the darkest quarter of the shadow
    "any_light_inside": -2.03,  # the root of that
    "mottled_inside": -0.54,  # the inside has the texture of woods
    "dark_beyond": -4.29,  # darkness runs on past the tip
    "shadow_beyond": -3.31,  # and is as deep as shadow
    "edge_further_out": -2.61,  # a greater height has a tip too
    "tip_seen": -1.89,  # offsets what a tip in sight gets by chance, against a hidden one
    "tall": -1.24,  # the logarithm of the height
    "slender": -3.33,  # higher than is common for the footprint
    "low": -3.96,  # lower than a storey
    "same_design": 0.59,  # as high as like neighbours
    "same_class": 0.53,  # about as high
}

# The logarithm of the chosen height's standard deviation in metres, likewise.
ERROR_WEIGHTS = {
    "always": -0.23,
    "spread": 0.27,  # the logarithm of the odds' own spread
    "far_rivals": 0.23,  # the same with their tails
    "tall": 0.12,
    "tip_support": -0.02,  # the tip steps out of darkness that reaches back to the building
    "sharp_tip": -0.13,
    "tip_seen": -0.25,
    "misshapen_tip": 0.29,  # pixels by which it strays from the roof's shape
    "stray_outline": 0.38,  # pixels by which the roof lies off the outline
    "wall_foot": -0.49,
    "lit_inside": 0.11,
    "mottled_inside": 0.22,
    "dark_beyond": 0.5,
}
