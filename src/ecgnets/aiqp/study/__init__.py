"""Studies that compare groups of patients."""
