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
DEPRESSIONS = tuple(shape for shape in SHAPES if shape.endswith(("depression", "strain")))


def finding_of(shape: str) -> str:
    """Return what leads can agree on: the kinds of depression count as one, and a normal shape as nothing."""
    if shape in DEPRESSIONS:
        return "depression"
    if shape in ("normal", UNKNOWN):
        return ""
    return shape
