"""The formats of ECG carts and Holter systems. Only waveforms are read, and nothing about the patient."""
