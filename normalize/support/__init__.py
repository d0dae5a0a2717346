"""What knows nothing of speech: errors, files, processes, threads, compiling."""
