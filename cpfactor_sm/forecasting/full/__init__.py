"""The full rule: shrunk factor dynamics, plus each cell's own, pooled across cells."""
