"""The signal-averaged ECG and its late potentials."""
