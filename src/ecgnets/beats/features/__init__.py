"""The 81 features of the model ``beats``."""
