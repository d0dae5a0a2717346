"""Methods that normalize the shape of each column's distribution."""
