"""What the networks' inputs and outputs mean, for code that must not wait for torch."""

from ecgnets.signal.filters import WORKING_RATE

# In Hz. Every recording is resampled to this rate before the networks see it.
RATE = WORKING_RATE
RHYTHMS = ("other", "afib", "aflutter")
# The detector answers once a frame, with a probability for each of these.
FINDINGS = ("beat", "noise", "flutter")
# The samples in a frame: 15 frames a second.
FRAME = 8
# The samples in a block of about a second, in which the signal is filtered and its level followed.
BLOCK = 128
