"""The names of the ST shapes."""

# A to I of Liu and Tang.
SHAPES = (
    "normal",
    "horizontal_depression",
    "sagging_depression",
    "arched_depression",
    "subsiding_depression",
    "near_ischaemic_depression",
    "flat_sharp_angle",
    "downsloping_strain",
    "elevation",
)
UNKNOWN = "unknown"
