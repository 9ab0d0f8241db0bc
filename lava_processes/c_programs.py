"""The C that an embedded core runs: a model's numbers, then our files, joined into one text.

One text needs no include path, and no linking that Intel's compiler may not offer. The readouts' arithmetic is
`corticube.c` of the C export, unchanged.
"""

import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path

import numpy as np

from compile.exports.c_text import c_array, c_defines, c_initialiser, readout_constants, shipped, word_sizes
from compile.gateways import ACTION, LEARNED, Command, Gateway, Layout
from compile.readout import FEATURE_BITS, ROOT_BITS, FixedReadout
from compile.reservoir import FixedReservoir
from compile.traces import FixedTraces
from compile.words import INT32_MAX
from reference.arrays import Ints
from reference.engine import SAMPLE_WEIGHT_MAX

FOLDER = Path(str(resources.files(__package__))) / "c"
_INT16_MAX = 2**15 - 1


def program(*parts: str) -> str:
    """Join `ports.c` and the parts into one C text. Each part is C, or the name of one of our files."""
    texts = ((FOLDER / part).read_text() if part.endswith(".c") else part for part in ("ports.c", *parts))
    return re.sub(r'(?m)^#include ".*"\n', "", "\n".join(texts))


def gateway_program(
    gateway: Gateway,
    readouts: Mapping[str, FixedReadout] | None = None,
    reservoir: FixedReservoir | FixedTraces | None = None,
) -> str:
    """Return the C program of a gateway. `readouts` are those that it computes, behind `reservoir`."""
    values: dict[str, object] = {command.name: command.value for command in Command}
    values |= {"PERIOD": gateway.period, "OUTPUT_STEP": gateway.output_step, "WIDEST_PORT": gateway.widest_port}
    values |= {"REQUEST_WORDS": gateway.request.words, "ANSWER_WORDS": gateway.answer.words}
    values |= {"TAPPED": len(gateway.taps), "LEARNS": int(gateway.learns), "LISTEN": _listening(gateway)}
    values |= _fields("request", gateway.request) | _fields("heard", gateway.heard)
    if feed := gateway.feed:
        values |= {"FEED_WIDTH": feed.width, "FEED_STEP": feed.first_step, "FEED_STEPS": feed.steps}
    if ACTION in gateway.request.sizes:
        values["STATES"] = gateway.request.sizes[ACTION]
    arrays = {"request": gateway.request.words, "heard": gateway.heard.words}
    parts = [c_defines(values), *(f"static int32_t {array}[{words}];" for array, words in arrays.items() if words)]
    if readouts and reservoir:
        tables = [("outputs", "HEARD")]
        tables += [("saturations", "HEARD"), ("target", "REQUEST"), ("credit", "REQUEST")] * gateway.learns
        for what, array in tables:
            places = ", ".join(f"{array}_{key}_{what}".upper() for key in readouts)
            parts.append(f"static int32_t *const {what}_of[] = {{{places}}};")
        parts += _readouts(readouts, gateway.learns, reservoir.state_max, reservoir.input_max)
    return program(*parts, "gateway.c")


def readout_program(readout: FixedReadout, period: int, phase: int) -> str:
    """Return the C program of an `RLSReadout` that runs on the chip."""
    values = {"PERIOD": period, "PHASE": phase, "OUTPUTS": readout.outputs, "LEARNS": 1}
    return program(c_defines(values), *_lone_readout(readout), "rls_readout.c")


def counted_update_files(readout: FixedReadout) -> dict[str, list[str]]:
    """Return the C source of a gateway's readout without its ports, by file name, for an emulator."""
    text = program(c_defines({"LEARNS": 1}), *_lone_readout(readout), "counted_update.c")
    return {"update.c": [(FOLDER / "nxsdk.h").read_text(), text]}


def _lone_readout(readout: FixedReadout) -> list[str]:
    """Return the parts of the program for one readout that learns.

    Its reservoir is not known, so the bounds on what arrives are those of the words.
    """
    state_max = min(_INT16_MAX, 2 << (FEATURE_BITS - readout.state_shift))
    input_max = min(_INT16_MAX, INT32_MAX // max(readout.input_gain, 1))
    return _readouts({"only": readout}, True, state_max, input_max)


def _fields(array: str, layout: Layout) -> dict[str, object]:
    return {f"{array}_{name}".upper(): f"({array} + {layout.start(name)})" for name in layout.sizes}


def _listening(gateway: Gateway) -> str:
    """Return the C statements that receive each tapped port and keep its values.

    They are statements, not a table, since the type of a port on a board is not known.
    """
    statements = []
    for port, tap in gateway.taps.items():
        statements.append(f"RECEIVE({port}, lines)")
        for name, step in tap.first_steps.items():
            statements.append(f"keep({tap.width}, {step}, HEARD_{name.upper()}, {gateway.heard.sizes[name]})")
    return "; ".join(statements)


def _readouts(readouts: Mapping[str, FixedReadout], learns: bool, state_max: int, input_max: int) -> list[str]:
    """Return the parts of the program that define the readouts and their arithmetic.

    How Vars look in C is not known, so the first values are part of the text, laid out as a report sends them.
    """
    first = next(iter(readouts.values()))
    sizes = {"STATE": first.state_size, "INPUTS": first.inputs, "FEATURES": first.features}
    library = word_sizes() | {"READOUTS_ALONE": 1, "RESERVOIRS": 1, "READOUTS": len(readouts)}
    bounds = {"STATE_MAX": state_max, "INPUT_MAX": input_max, "ROOT_MAX": int(SAMPLE_WEIGHT_MAX**0.5) << ROOT_BITS}
    parts = [c_defines(sizes | bounds), c_defines(library, "CORTICUBE_")]
    parts += [shipped("corticube.h"), shipped("corticube.c"), "static int16_t narrow_state[STATE];"]
    learned: list[Ints] = []
    initialisers = []
    for readout in readouts.values():
        fields = readout_constants(readout) | {"reservoir": "corticube_reservoirs"}
        for part in LEARNED if learns else ():
            fields[part.removeprefix("last_")] = f"learned + {sum(map(len, learned))}"
            learned.append(getattr(readout, part).ravel())
        scratch = {"weighted": "weighted", "gain": "gain"}
        initialisers.append(fields | (scratch if learns else {"weights": "REQUEST_WEIGHTS", "features": "features"}))
    if learns:
        words = np.concatenate(learned)
        parts.append("".join(c_array(f"static int32_t learned[{len(words)}]", words)))
    return [
        *parts,
        "static int32_t weighted[FEATURES], gain[FEATURES];" if learns else "static int32_t features[FEATURES];",
        "corticube_reservoir corticube_reservoirs[] = {{.size = STATE, .inputs = INPUTS, .state = narrow_state}};",
        f"corticube_readout corticube_readouts[] = {{\n{''.join(map(c_initialiser, initialisers))}}};",
        "readouts.c",
    ]
