"""Over how many beats a feature looks. At rest a beat lasts about a second, which gives the names."""

# The lengths of running medians and means, which are centred, and so odd.
FEW_BEATS = 9
QUARTER_MINUTE = 15
HALF_MINUTE = 33
MINUTE = 61
# The features of the rhythm were trained with a slightly longer minute.
RHYTHM_MINUTE = 65
FOUR_MINUTES = 257
HALF_HOUR = 2049

# For `nearby`: the beats over which a neighbour's weight falls by a factor e.
LAST_BEATS = 5
RECENT = 12
NEAR = 30
FAR = 50
FARTHEST = 60
