"""The time grid, blocks of paths, threads and executors, and results."""
