"""What the gateways' C does in a block, and how long the embedded cores take for it.

A wide product is one of 64 bits, with the shift and the sum that go with it. The cores have 32.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from compile.gateways import Gateway
from compile.readout import ROTATION_BITS, FixedReadout
from profiling.chip_model import Range, Table
from reference.network import RESERVOIR_OF

PRODUCTS_PER_DIVISION = 10  # assumed: in software, 64 rounds of about 5 cycles
_PRODUCTS_PER_ROOT = 31  # one for each bit of the result


def update_products(readout: FixedReadout) -> int:
    """Count the wide products of one call of `corticube_learn`, with each division as so many of them.

    That is the most: a row of the factor whose projection is zero is not turned. Without forgetting that is rare.
    """
    features = readout.features
    entries = readout.factor.size
    # Each entry is projected and turned. Each row has a square, a root, a cosine and a sine.
    rotation = (1 + 4) * entries + features * (1 + _PRODUCTS_PER_ROOT + 2 * PRODUCTS_PER_DIVISION)
    correction = readout.outputs * (2 * features + PRODUCTS_PER_DIVISION)
    growth = entries * (readout.growth != 1 << ROTATION_BITS)
    # Restoring a ridge takes a second pass.
    return features + growth + (rotation + correction) * (2 if readout.refresh else 1)


@dataclass(frozen=True)
class GatewayWork:
    """This counts what one gateway does in one block."""

    words: int  # to and from neuron cores, in every step. Those of the host's messages count as the link's.
    deciding_products: int
    learning_products: int  # of one update of each readout


def gateway_work(gateways: Mapping[str, Gateway], embedded: Mapping[str, FixedReadout]) -> list[GatewayWork]:
    """Return each gateway's work in a block.

    A readout scales its features, and then takes a dot product for each output.
    """
    return [
        GatewayWork(
            gateway.period * (gateway.counters + (gateway.feed.width if gateway.feed else 0)),
            sum((1 + outputs) * gateway.features for outputs in gateway.readouts.values()),
            sum(update_products(readout) for key, readout in embedded.items() if RESERVOIR_OF[key] == name),
        )
        for name, gateway in gateways.items()
    ]


def deciding_s(gateways: Sequence[GatewayWork], table: Table) -> Range:
    """Return the low and high ends of the time that the gateways take to decide on a block, in seconds.

    Each has a core, so a step waits for the one with the most words. But the critic decides after the actor.
    """
    words = max(gateway.words for gateway in gateways)
    products = sum(gateway.deciding_products for gateway in gateways)
    word = table["embedded_word_s"]
    product = table["embedded_product_s"]
    return words * word.low + products * product.low, words * word.high + products * product.high


def counted_learning_s(instructions: float, table: Table) -> Range:
    """Return the low and high ends of the time that an embedded core takes for so many instructions, in seconds."""
    return instructions * table["embedded_instruction_s"].low, instructions * table["embedded_instruction_s"].high


def learning_s(gateways: Sequence[GatewayWork], table: Table) -> Range:
    """Return the low and high ends of the time that the gateways take to learn from a block, in seconds.

    All learn side by side, before a block's first step.
    """
    products = max(gateway.learning_products for gateway in gateways)
    product = table["embedded_product_s"]
    return products * product.low, products * product.high
