"""The default analysis of beats, by two networks that take raw leads.

A recording goes this way, a piece at a time:

1. `pieces` bridges dead signal, takes out pacing spikes and resamples the leads to 120 Hz.
2. The network in `detector` gives the probability of a beat, of noise and of ventricular flutter in each frame.
   `peaks` turns those into R peaks and unusable stretches.
3. The network in `network` labels each beat and its rhythm. Its inputs have no weights: they are computed in
   `windows`, `shapes`, `lasting`, `intervals` and `paroxysms`, from each beat's `neighbours`.
4. `answers` corrects the probabilities for pacing and for runs, and `voting` steadies the rhythm.
5. `find` joins the pieces, and `pauses` tells each gap between beats from noise.

`label` runs all of this, and adds the `doubts`. A file that calls itself tensor code keeps the rules of
`ecgnets.arrays`, so that the same lines also become the whole ONNX export.
"""
