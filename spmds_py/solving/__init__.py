"""From a scenario to a result. Each module poses problems to the engine, and reads its answers."""
