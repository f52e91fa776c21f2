hydra:
  run:
    dir: adam
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}
    subdir: ${hydra.job.num}
  launcher:
    _target_: hydra._internal.core_plugins.basic_launcher.BasicLauncher
  sweeper:
    _target_: hydra._internal.core_plugins.basic_sweeper.BasicSweeper
    max_batch_size: null
    params: null
  help:
    app_name: ${hydra.job.name}
    header: '${hydra.help.app_name} is powered by Hydra.

      '
    footer: 'Powered by Hydra (https://hydra.cc)

      Use --hydra-help to view Hydra specific help

      '
    template: 'usage: ecgnets train [-m] [GROUP=NAME ...] [KEY=VALUE ...]


      Train, test, save and export a model. With -m, sweep over comma-separated values.


      Groups:

      $APP_CONFIG_GROUPS

      Keys:

      $CONFIG

      '
  hydra_help:
    template: 'Hydra (${hydra.runtime.version})

      See https://hydra.cc for more info.


      == Flags ==

      $FLAGS_HELP


      == Configuration groups ==

      Compose your configuration from those groups (For example, append hydra/job_logging=disabled
      to command line)


      $HYDRA_CONFIG_GROUPS


      Use ''--cfg hydra'' to Show the Hydra config.

      '
    hydra_help: ???
  hydra_logging:
    version: 1
    formatters:
      simple:
        format: '[%(asctime)s][HYDRA] %(message)s'
    handlers:
      console:
        class: logging.StreamHandler
        formatter: simple
        stream: ext://sys.stdout
    root:
      level: INFO
      handlers:
      - console
    loggers:
      logging_example:
        level: DEBUG
    disable_existing_loggers: false
  job_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  env: {}
  mode: RUN
  searchpath: []
  callbacks:
    sweep_end:
      _target_: ecgnets.training.launch.SweepEnd
  output_subdir: .hydra
  overrides:
    hydra:
    - hydra.run.dir=adam
    - hydra.mode=RUN
    task:
    - export=false
    - figures=false
    - data.patients=5
    - data.duration_s=20
    - model.n_units=4
    - optimizer=adam
    - optimizer.batch_size=32
    - loss=cross_entropy
    - ++trainer.max_epochs=12
  job:
    name: train
    chdir: false
    override_dirname: ++trainer.max_epochs=12,data.duration_s=20,data.patients=5,export=false,figures=false,loss=cross_entropy,model.n_units=4,optimizer.batch_size=32,optimizer=adam
    id: ???
    num: ???
    config_name: train
    env_set: {}
    env_copy: []
    config:
      override_dirname:
        kv_sep: '='
        item_sep: ','
        exclude_keys: []
  runtime:
    version: 1.3.8
    version_base: '1.3'
    cwd: /runs
    config_sources:
    - path: hydra.conf
      schema: pkg
      provider: hydra
    - path: ecgnets.conf
      schema: pkg
      provider: main
    - path: ''
      schema: structured
      provider: schema
    output_dir: /runs/adam
    choices:
      sweep: null
      experiment: null
      trainer: default
      optimizer: adam
      init: fcm
      model: nebf
      data: simulated
      hydra/env: default
      hydra/callbacks: null
      hydra/job_logging: none
      hydra/hydra_logging: default
      hydra/hydra_help: default
      hydra/help: default
      hydra/sweeper: basic
      hydra/launcher: basic
      hydra/output: default
  verbose: false
