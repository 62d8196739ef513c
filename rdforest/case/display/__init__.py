"""Models and cases for a reader: as text, and as HTML."""
