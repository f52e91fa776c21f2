"""The 81 features of the model ``beats``.

`context` first finds the patient's usual interval and usual beat, without labels. `rhythm`, `atrial` and `shape` then
describe each beat against those, and `table` gathers their features, a bounded number of beats at a time.

Most features are logarithms, whose ``floor`` is the size below which a difference is noise. The floors, the other
constants and the order of the features are part of every saved model: see `table.FEATURE_SET`.
"""
