"""What a fit looks like with labels: parameters, forecasts, tests, summaries and plots."""
