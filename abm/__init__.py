"""Individual people, infected by chance."""

from abm.network import Network

__all__ = ["Network"]
