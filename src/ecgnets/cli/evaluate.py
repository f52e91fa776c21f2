"""``ecgnets evaluate``: score a run. Its arguments are Hydra's overrides, so its help is written out here."""

_HELP = """usage: ecgnets evaluate run=DIR [overrides]

Score a run's saved model, on its own or other data.

  run=DIR              the folder of a run or of a model, or a shipped model, such as holter or st_episodes
  data.KEY=VALUE       change the run's data settings, such as data.path=other.csv
  data=NAME            use other data
  experiment=NAME      use an experiment's data; a model without its run needs this or data=NAME
  trainer.accelerator=NAME
                       where to score: cpu, cuda, mps or auto (default: as the run did, or else the CPU)
  --config-dir DIR     your own configurations (default: the run's)
  hydra.run.dir=DIR    where to write metrics.json and the figures (default: a new folder in outputs/)"""


def run(arguments: list[str]) -> int:
    if "-h" in arguments or "--help" in arguments:
        print(_HELP)
        return 0
    from ecgnets.training.hydra.evaluation import evaluate

    evaluate(arguments)
    return 0
