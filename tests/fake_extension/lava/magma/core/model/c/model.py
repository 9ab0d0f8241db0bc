"""With ports.py and type.py, the names that the open example of a C model imports (lava-dnf, pull request 31)."""

from lava.magma.core.model.model import AbstractProcessModel


class CLoihiProcessModel(AbstractProcessModel):
    pass
