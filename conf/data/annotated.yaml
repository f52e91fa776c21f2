# A folder of your own annotated WFDB records. Without lists of names, a fifth of them are the test split.
defaults:
  - beats
  - _self_

folder: ???
train: null
test: null
augment: [leads, rhythms, strips, tachycardia]  # add noise to train with nstdb too
