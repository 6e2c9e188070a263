"""How the package is compiled. No other folder of it knows numba's insides."""
