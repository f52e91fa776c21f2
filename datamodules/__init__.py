"""Lightning data modules, reached through ``_target_`` in ``conf/data``."""
