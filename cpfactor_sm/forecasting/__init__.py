"""Factor dynamics, forecast intervals and rolling evaluation."""
