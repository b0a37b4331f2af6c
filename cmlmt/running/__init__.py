"""Where work runs: processes, clusters, threads and the terminal. Private."""
