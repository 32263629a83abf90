"""The steps that several methods share, and the records that they pass."""
