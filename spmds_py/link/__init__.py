"""The controller's end of the wire: frames, the links that carry them, and planning from what they say."""
