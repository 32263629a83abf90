"""Forecast rules, on adjusted arrays."""
