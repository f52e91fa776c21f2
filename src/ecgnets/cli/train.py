"""``ecgnets train``."""


def run(arguments: list[str]) -> int:
    from ecgnets.training.hydra.jobs import train

    return train(arguments)
