"""Short recordings with one label each: three public databases, and users' own."""
