"""The stages of run.sh that do not depend on the corpus."""
