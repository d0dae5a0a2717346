"""The arithmetic that methods share: moments, windows, projections, a Gaussian mixture, and fast exp and log."""
