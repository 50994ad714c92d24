"""Speed and memory, as ratios within one run. Start with `python -m bench --help`."""
