"""Evidence for the reader: figures and pages."""
