"""Whole analyses as one ONNX file each: raw samples in, the command's answers out.

Nothing is computed here. The tensor code that the commands run is given `arrays.graph.Symbol` for its inputs, and
so records itself, with the networks' own exports copied in where it calls them.
"""
