"""Steps of populations: selection, generations, demes and stop levels."""
