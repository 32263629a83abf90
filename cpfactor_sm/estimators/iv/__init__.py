"""The instrumental-variable method, "iv". `method.py` holds its entry points."""
