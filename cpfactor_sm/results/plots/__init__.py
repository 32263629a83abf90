"""Plots of a fit: `methods.py` checks the options, and `figures.py` draws."""
