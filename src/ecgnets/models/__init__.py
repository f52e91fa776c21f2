"""Saved models: their format, loading and export."""

from ecgnets.models.architectures import register_architecture
from ecgnets.models.export import export_model
from ecgnets.models.model import Model
from ecgnets.models.storage import load_model, save_model

__all__ = ["Model", "export_model", "load_model", "register_architecture", "save_model"]
