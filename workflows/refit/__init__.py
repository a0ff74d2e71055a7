"""The commands around a new fit: the prior predictive check before it, the comparison after."""
