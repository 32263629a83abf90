"""Bootstrap errors, rank diagnostics and tests of whiteness."""
