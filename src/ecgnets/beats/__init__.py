"""Beat labelling: `ecgnets.label_beats` does the whole analysis, and these are the inputs of the model ``beats``."""

from ecgnets.beats.features.table import beat_features, feature_names

__all__ = ["beat_features", "feature_names"]
