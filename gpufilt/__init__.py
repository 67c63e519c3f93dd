"""Structure-oriented filtering of 2-D and 3-D seismic data.

Start with `denoise`, `read` and `write`. Everything public is here as `gpufilt.NAME`, or in `gpufilt.plot` and
`gpufilt.synthetic`; other modules may change. The names are loaded when the first is used, so importing is quick.
"""

import importlib
import sys
from typing import TYPE_CHECKING

from gpufilt._moved import MODULES, Finder

__version__ = "0.1.0"

sys.meta_path.insert(0, Finder())

if TYPE_CHECKING:
    from gpufilt._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            public = importlib.import_module("gpufilt._public")
            globals().update({name: getattr(public, name) for name in public.__all__}, __all__=public.__all__)
        if name in MODULES:
            importlib.import_module(f"gpufilt.{name}")
        if name not in globals():
            raise AttributeError(f"module 'gpufilt' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
