"""The report: one page for a recording, to read and to print. Start at ``page.py``."""
