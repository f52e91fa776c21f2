"""What wraps Hydra: overrides, settings, jobs, evaluation and ranking."""
