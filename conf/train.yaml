defaults:
  - _self_
  - data: simulated
  - model: nebf
  - init: fcm
  - optimizer: hybrid
  - trainer: default
  - logger: tensorboard
  - experiment: null
  - callbacks: null
  - sweep: null
  - override hydra/job_logging: none

task: ecgnets.training.supervised.SupervisedTask
seed: 0
loss: squared_error  # or cross_entropy, or your own: loss._target_=torch.nn.HuberLoss loss.delta=0.5
class_weights: null  # balanced, or by name: class_weights.V=3
scheduler: null  # scheduler._target_=torch.optim.lr_scheduler.StepLR scheduler.step_size=10
compile: false  # train through torch.compile
target_loss: null  # stop once the training loss is this low
chunk_size: 16384  # samples handled at a time: bounds memory, and does not change the result
workers: 0  # processes that augment the batches, if the data module does
checkpoint_every: 50  # epochs
resume: false  # the folder of a run, or true to go on in hydra.run.dir
metric: val/score  # what a search optimises
figures: auto  # true for a run alone, false in a sweep; ecgnets rank --export-best draws the winner's
export: true  # write model.onnx

hydra:
  job:
    name: train
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  callbacks:
    sweep_end:
      _target_: ecgnets.training.launch.SweepEnd
  help:
    template: |
      usage: ecgnets train [-m] [GROUP=NAME ...] [KEY=VALUE ...]

      Train, test, save and export a model. With -m, sweep over comma-separated values.

      Groups:
      $APP_CONFIG_GROUPS
      Keys:
      $CONFIG
