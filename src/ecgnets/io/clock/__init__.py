"""From a column of times to an even grid of samples: their order, their packets, lost time and the rate."""
