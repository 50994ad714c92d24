"""The models that can be simulated. A model names no scheme; `wfcore.schemes` chooses for it."""
