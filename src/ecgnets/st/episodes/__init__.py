"""The ST level over time: its reference, the episodes, and the shifts that are none."""
