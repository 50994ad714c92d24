"""Step policies: the default step, the largest step and the causes of bias. Start at `policy`."""
