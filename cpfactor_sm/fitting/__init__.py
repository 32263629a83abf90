"""Data and options in, one `Fit` out. Nothing here knows a model class."""
