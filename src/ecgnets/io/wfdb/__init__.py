"""WFDB records: their headers and their signal files."""
