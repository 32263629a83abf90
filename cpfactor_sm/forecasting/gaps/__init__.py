"""Gaps after the fit: each is a nowcast from its own period and the past, with a variance."""
