"""Plans and their execution. The Prefect flows are public, for a lab's own Prefect code."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
