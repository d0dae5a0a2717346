"""Kaldi's files: specifiers, archives, matrices and data directories."""
