"""An application's settings from the metabased daemon, always current.

    settings = metabased.follow("/apps/shop/prod")
    settings["db.timeout"]
"""

from ._connection import Error
from ._settings import Settings, follow
from ._snapshot import Snapshot

__all__ = ["Error", "Settings", "Snapshot", "follow"]
