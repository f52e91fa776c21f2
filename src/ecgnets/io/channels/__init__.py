"""What the channels of a recording are: which of them are ECG leads, and at what scale."""
