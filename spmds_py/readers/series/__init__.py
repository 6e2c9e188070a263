"""Values over time, averaged into the horizon's slots: the base load, solar power and prices."""
