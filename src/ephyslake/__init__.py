"""A lake for electrophysiology. Start with `open_lake`.

`__init__.pyi` lists the names. Each is imported when it is first used, so that the command line starts
without the array libraries.
"""

import lazy_loader

_load, _, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("analyses", "dashboards", "flows")]


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("ephyslake")
    return _load(name)


def __dir__() -> list[str]:
    return __all__
