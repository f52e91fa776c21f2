"""Beat labelling: the features that the model takes, and scoring by EC57."""

from ecgnets.beats.features.table import beat_features, feature_names

__all__ = ["beat_features", "feature_names"]
