"""Logs and differences: which a cell gets, the way there, and the way back."""
