"""The kinds of network.

A cube's class states its kind. What follows from a cube's own numbers is a method of that class, and each package
keeps the rest in a table with a row for every kind. docs/development.md lists those tables.
"""

from enum import Enum


class NetworkKind(Enum):
    """The kind says what a network is made of, however it was trained. Model files hold the values."""

    RESERVOIR = "reservoir"  # a cube whose spike counts drive tanh reservoirs
    RSNN = "rsnn"  # a pulsed cube whose spikes leave traces
