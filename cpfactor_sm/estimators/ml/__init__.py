"""The quasi-likelihood method, "ml". `method.py` holds its entry points."""
