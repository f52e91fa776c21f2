"""Simulated recordings with known answers, built from real beats of patients whom no shipped model has met.

`grid` lists the scenarios, `build` gives one a signal, and `judge` compares a result with the truth.
"""
