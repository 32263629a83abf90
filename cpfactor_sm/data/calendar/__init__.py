"""Time labels: how they are spelled, spaced and carried forward."""
