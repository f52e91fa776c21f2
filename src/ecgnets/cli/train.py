"""``ecgnets train``: hand the arguments to Hydra, which also gives the help."""


def run(arguments: list[str]) -> int:
    from ecgnets.training.hydra.jobs import train

    return train(arguments)
