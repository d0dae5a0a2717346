"""The normalization methods: arrays in, arrays out, no files and no printing. `registry` lists them."""
