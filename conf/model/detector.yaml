_target_: ecgnets.beats.holter.detector.BeatDetector
width: 32
dilations: [1, 2, 4, 8, 16]
memory: true  # judge the signal against the QRS of the last minutes
