"""The law of the scalar diffusion, its hitting times and its transition matrix."""
