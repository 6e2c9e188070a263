"""Other tools' grid models."""
