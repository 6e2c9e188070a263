"""The default method's coordinator."""
