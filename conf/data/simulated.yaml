_target_: ecgnets.datamodules.simulated.SimulatedBeats
patients: 30
duration_s: 60
noise_mv: 0.015
seed: ${seed}
