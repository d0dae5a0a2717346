"""The command line, one file a subcommand. Each has `configure` and `run`, and imports its work only in `run`."""
