"""One module for each host simulator. Each needs the extra of its own name."""
