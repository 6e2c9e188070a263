"""A schedule as OCPP charging profiles, for chargers that cannot take new firmware. See docs/ocpp.md."""
