# Records with European ST-T or Long-Term ST annotations.
_target_: ecgnets.datamodules.st_episodes.MarkedEpisodes
folder: ltstdb_50hz  # a path, or a database in the data folder, such as ltstdb or edb
train: null  # the records to learn from; null for all
annotator: null  # sta where there is one, or else atr
episode_uv: 75  # as in sta; 100 suits stb and the European marks
fold: null  # 0 to folds - 1: validate on that share of the training patients
folds: 5
skip_s: 0  # 300 leaves out the first five minutes, as EC57 does
