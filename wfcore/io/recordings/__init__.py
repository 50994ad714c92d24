"""From a file of recorded currents to arrays by sweep: `abf` for Axon's format, and `table`."""
