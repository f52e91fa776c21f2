"""The smooth models of a QRS, whose residual is the AIQP."""
