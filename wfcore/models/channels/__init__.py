"""Ion channels as Markov models, and populations of them under a voltage clamp."""
