"""Array jobs: launchers with Kaldi's calling convention, resumable tasks, and the steps that are split into them."""
