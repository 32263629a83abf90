"""Tables and figure grids, which know nothing of models."""
