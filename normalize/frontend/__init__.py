"""From audio to features, and the mixing of speech with noise."""
