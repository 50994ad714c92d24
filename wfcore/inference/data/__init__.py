"""What was observed, and its emission."""
