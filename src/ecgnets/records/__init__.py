"""Labels for whole ECGs: what a network is fed, the default network, and applying a trained one."""
