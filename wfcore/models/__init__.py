"""What is simulated. Nothing here knows of a scheme."""
