"""Abnormal intra-QRS potentials: the five methods, their figures, and studies of groups."""
