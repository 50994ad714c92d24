"""The choice of the default step, and the checks for bias."""
