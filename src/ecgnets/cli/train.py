"""``ecgnets train``."""


def run(arguments: list[str]) -> int:
    from ecgnets.training.launch import train

    return train(arguments)
