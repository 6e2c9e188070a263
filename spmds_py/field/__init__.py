"""Control of a running site: plans that roll forward, and currents that a charger accepts."""
