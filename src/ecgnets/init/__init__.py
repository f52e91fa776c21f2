"""Initialisers for basis networks, and the algorithms behind them."""

from ecgnets.init.fcm import fuzzy_c_means
from ecgnets.init.ols import forward_ols
from ecgnets.init.units import init_fcm, init_ols, init_random, init_subnetworks

__all__ = ["forward_ols", "fuzzy_c_means", "init_fcm", "init_ols", "init_random", "init_subnetworks"]
