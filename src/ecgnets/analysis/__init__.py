"""The three analyses with their shipped models, as ``ecgnets`` exports them."""
