"""Decentralised EV charging control. `__init__.pyi` lists the public names, and docs/api.md explains them."""

import lazy_loader

# Each name is imported on first use, so that a command loads only what it runs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
