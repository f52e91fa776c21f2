"""Stretches of raw leads for the networks of `ecgnets.beats.holter`."""
