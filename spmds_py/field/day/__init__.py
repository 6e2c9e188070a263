"""A whole horizon in simulated time: cars, agents, a link with faults, and the site controller."""
