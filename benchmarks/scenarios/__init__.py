"""Simulated recordings with known answers, built from real beats of patients whom no shipped model has met."""
