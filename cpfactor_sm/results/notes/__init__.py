"""What a reader must know before quoting a fit. `collect.py` puts the notes in order."""
