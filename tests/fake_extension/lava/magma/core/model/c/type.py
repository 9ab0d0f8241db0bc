import enum
from dataclasses import dataclass

from lava.utils import rehearsal  # noqa: F401

LavaCDataType = enum.Enum("LavaCDataType", "INT32")


@dataclass
class LavaCType:
    cls: type
    d_type: LavaCDataType
