"""The signal itself."""

from reference.arrays import Floats
from reference.frontend.transform import Transform


class Shift(Transform):
    """This transform passes the signal on unchanged. The scaling to a current raises it above zero."""

    def __call__(self, block: Floats, state: Floats) -> tuple[Floats, Floats]:
        return block, state
