"""Released names that have since moved."""
