"""ECG paper, as the figures and the pages draw it."""

import math

# A large square is 5 mm: 0.2 s at 25 mm/s, and 0.5 mV at 10 mm/mV. It holds five small ones each way.
SQUARE_MM = 5
SQUARE_S = 0.2
SQUARE_MV = 0.5
SMALL_SQUARES = 5
BOLD_LINE = "#eeb4b4"
FINE_LINE = "#fbe9e9"
# A signal that fills less than this share of its room is enlarged.
_LEAST_FILL = 0.2


def square_mv(span_mv: float, squares: float) -> float:
    """Return a large square's mV: the usual, doubled until the span fits so many squares, or halved if it is tiny."""
    fill = span_mv / (squares * SQUARE_MV)
    doublings = 0
    if 1 < fill < math.inf:
        doublings = math.ceil(math.log2(fill))
    elif 0 < fill < _LEAST_FILL:
        doublings = math.floor(math.log2(fill / _LEAST_FILL))
    return float(SQUARE_MV * 2.0**doublings)
