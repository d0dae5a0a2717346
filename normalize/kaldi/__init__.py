"""Kaldi's and HTK's formats: specifiers, matrices, archives, data directories and statistics."""
