"""A user's own classes, as a composed configuration names them."""

from omegaconf import DictConfig, OmegaConf

from ecgnets.models.user_code import look_beside, register_users_classes

__all__ = ["look_beside", "register_network"]


def register_network(config: DictConfig) -> None:
    """Let the classes under ``model`` be saved and loaded."""
    register_users_classes(OmegaConf.to_container(config.model, resolve=True))
