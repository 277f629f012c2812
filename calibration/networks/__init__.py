"""Contact networks from the user's files."""

from calibration.networks.reader import read_network

__all__ = ["read_network"]
