"""What each value of `frontend.kind` computes. Other modules ask a kind's class, and never its name."""

from reference.frontend.kinds import counts, csp, morlet, shift, slow
from reference.frontend.transform import Transform
from reference.settings import FrontEndKind, FrontEndSettings

KINDS: dict[FrontEndKind, type[Transform]] = {
    "morlet-area": morlet.MorletArea,
    "morlet": morlet.MorletPower,
    "shift": shift.Shift,
    "csp": csp.SpatialBandPower,
    "slow": slow.SlowPotentials,
    "counts": counts.Counts,
}


def transform_of(settings: FrontEndSettings) -> type[Transform]:
    return KINDS[settings.kind]
