"""Kaldi's calling convention, on this machine and on Slurm, and tasks that resume."""
