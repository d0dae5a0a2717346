"""Methods that normalize each column's mean and variance."""
