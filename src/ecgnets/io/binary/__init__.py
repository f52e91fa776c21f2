"""Binary formats that take one file each: EDF, NumPy and AcqKnowledge."""
