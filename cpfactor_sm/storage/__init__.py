"""Saved results: a zip archive of one JSON document and the arrays that it names."""
