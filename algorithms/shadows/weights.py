"""How much each cue counts. `benchmarks/shadow_weights.py` fits these numbers; do not edit them by hand."""

# The logarithm of a trial height's odds, for a cue of 1.
HEIGHT_WEIGHTS = {
    "tip_edge": 3.29,  # the tip steps out of darkness
    "sharp_tip": 4.5,  # and does so within a pixel
    "flank_edge": 5.65,  # the shadow's sides do, on the outline or a step off it
    "flank_step": 1.6,  # the image brightens across them
    "flank_foot": 1.3,  # and does so where they leave the building
    "wall_foot": 3.81,  # a sunlit wall ends where a roof of this height has its foot
    "roof_edge": 6.59,  # a footprint's roof leans so far: on its sunny sides,
    "roof_drop": 7.67,  # where it drops into shade,
    "roof_drop_nearby": 2.11,  # or a step from there
    "lit_inside": -5.3,  # there is light even in the darkest quarter of the shadow
    "any_light_inside": -2.7,  # the root of that
    "mottled_inside": 0.0,  # the inside has the texture of woods
    "dark_beyond": -4.13,  # darkness runs on past the tip
    "shadow_beyond": -2.92,  # and is as deep as shadow
    "edge_further_out": -2.75,  # a greater height has a tip too
    "tip_seen": -2.34,  # offsets what a tip in sight gets by chance, against a hidden one
    "tall": -1.23,  # the logarithm of the height
    "slender": -2.62,  # higher than is common for the footprint
    "low": -3.78,  # lower than a storey
    "same_design": 0.55,  # as high as like neighbours
    "same_class": 0.57,  # about as high
}

# The logarithm of the chosen height's standard deviation in metres, likewise.
ERROR_WEIGHTS = {
    "always": -0.25,
    "spread": 0.26,  # the logarithm of the odds' own spread
    "far_rivals": 0.25,  # the same with their tails
    "tall": 0.11,
    "slender": 0.0,
    "same_class": 0.0,
    "tip_support": 0.0,  # the tip steps out of darkness that reaches back to the building
    "sharp_tip": -0.17,
    "tip_seen": -0.15,
    "misshapen_tip": 0.27,  # pixels by which it strays from the roof's shape
    "flank_edge": 0.0,
    "stray_outline": 0.41,  # pixels by which the roof lies off the outline
    "flank_goes_on": 0.0,  # a side of the shadow runs on past the tip
    "wall_foot": -0.47,
    "edge_further_out": 0.16,
    "lit_inside": 0.03,
    "mottled_inside": 0.12,
    "dark_beyond": 0.32,
    "mottled_beyond": 0.0,  # what follows the tip has the texture of a tree
}
