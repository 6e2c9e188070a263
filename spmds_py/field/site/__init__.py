"""The site controller: the end of the wire that plans on sums and grants currents."""
