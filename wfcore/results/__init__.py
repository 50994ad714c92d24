"""What a run returns: its paths, or their statistics."""
