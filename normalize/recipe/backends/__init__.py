"""The recognisers that an experiment can train and decode with: the built-in one, and Kaldi's."""
