"""The networks that take raw leads: `holter`, which labels beats and rhythm, and the detector before it."""
