_target_: ecgnets.beats.holter.network.HolterNetwork
hidden: 112  # the encoder of one beat in one lead
width: 64  # the layers along the beats
dilations: [1, 2, 4, 8, 16]
code_size: 16  # what the head sees
head: nebf  # or rbf, mlp or linear
n_units: 32
memory: true  # keep the patient's usual beat in mind through a long run
