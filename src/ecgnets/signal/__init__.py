"""Signal processing for the ECG: filters, R peaks and signal quality."""

from ecgnets.signal.peaks import Heartbeats, detect_r_peaks, find_heartbeats

__all__ = ["Heartbeats", "detect_r_peaks", "find_heartbeats"]
