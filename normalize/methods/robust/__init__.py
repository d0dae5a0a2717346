"""The methods that the robust chains put around the mask."""
