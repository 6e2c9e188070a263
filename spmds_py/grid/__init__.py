"""A feeder's physics: its limits as a linear map, and its power flows."""
