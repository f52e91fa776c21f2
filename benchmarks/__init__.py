"""Measurements behind the figures in the docs. Run each as ``python -m benchmarks.NAME``.

Each script's docstring gives its command and its page. `tables` and `runs` are what the scripts share.
"""
