"""Recordings in text tables, from a spreadsheet's CSV to a device's export."""
