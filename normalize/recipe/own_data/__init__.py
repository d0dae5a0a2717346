"""The user's own data directories as a corpus, and the checks that come before any work on them."""
