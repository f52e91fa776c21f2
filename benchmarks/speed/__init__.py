"""Speed and memory, beside other libraries where there are any: ``make bench``."""
