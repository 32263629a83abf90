"""Any input to one validated (n, p, q) array with its labels, and back."""
