"""Steps of whole ion channels, clamped or in a membrane."""
