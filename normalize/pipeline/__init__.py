"""A table or a data directory through a chain or a front end."""
