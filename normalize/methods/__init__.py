"""The methods, one family a file. Arrays in, arrays out; no files, and no printing."""
