"""What the networks' inputs and outputs mean, for code that must not wait for torch."""

from ecgnets.signal.filters import WORKING_RATE

RATE = WORKING_RATE
RHYTHMS = ("other", "afib", "aflutter")
# The detector answers once a frame, with a probability for each of these.
FINDINGS = ("beat", "noise", "flutter")
FRAME = 8
# The signal is filtered and its level followed in blocks of about a second.
BLOCK = 128
