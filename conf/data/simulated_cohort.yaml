_target_: ecgnets.datamodules.qrs_cohort.SimulatedCohort
patients: 12
duration_s: 40
contrast: injected  # or groups: every other patient has a burst
shape: burst  # or notch or slur
injected_uv: 10.0
val_share: 0.3
test_share: 0.3
seed: ${seed}
