"""The released home of these names. They are defined in `ecgnets.aiqp.measure`."""

from ecgnets.aiqp.measure import AiqpResult, measure_aiqp, measure_cohort

__all__ = ["AiqpResult", "measure_aiqp", "measure_cohort"]
