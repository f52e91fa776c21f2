"""What sleep and brain labs keep: BrainVision, BIDS and WAV files, and the objects of MNE and wfdb."""
