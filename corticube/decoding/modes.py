"""From the user's words for adaptation, feedback and test to a `Mode` that the model can follow."""

from collections.abc import Sequence

from corticube.model import Model
from corticube.support.names import split_names
from reference.errors import InputError, suggest
from reference.rules import Mode

REINFORCEMENTS = ("satisfaction", "critic", "td")
ADAPTATIONS = ("supervised", *REINFORCEMENTS)
TESTS = ("te1", "te2", "te3")
_PLAIN = Mode()


def make_mode(
    model: Model,
    adapt: str | Sequence[str] = (),
    feedback: bool = False,
    test: str = "te2",
    hold_dead_channels: bool = False,
) -> Mode:
    """Return the `Mode` for the user's choices, or raise an `InputError` if the model cannot follow them."""
    if adapt == () and test == _PLAIN.test and not (feedback or hold_dead_channels):  # as in most calls of `step`
        return _PLAIN
    rules = split_names(adapt)
    for rule in rules:
        if rule not in ADAPTATIONS:
            raise InputError(f"There is no adaptation rule {rule}. {suggest(rule, ADAPTATIONS)}")
    if test not in TESTS:
        raise InputError(f"There is no test {test}. Choose from: {', '.join(TESTS)}.")
    reinforcement = next((rule for rule in rules if rule in REINFORCEMENTS), None)
    if len(set(rules) & set(REINFORCEMENTS)) > 1:
        raise InputError(f"Only one of {', '.join(REINFORCEMENTS)} can drive the trace rule. Choose one.")
    if rules and model.has_frozen_readouts:
        raise InputError("This model's readouts are frozen and cannot adapt. Compile it without freezing them.")
    if reinforcement and not model.states:
        raise InputError(f"Adaptation by {reinforcement} changes states, and this model has none. Use supervised.")
    needs = {
        "Feedback": feedback,
        "Test te1": test == "te1",
        f"Adaptation by {reinforcement}": reinforcement in ("critic", "td"),
    }
    for what, needed in needs.items():
        if needed and not model.has_critic:
            raise InputError(f"{what} needs a critic. Train on recordings that have satisfaction labels.")
    return Mode("supervised" in rules, reinforcement, feedback, test, hold_dead_channels=hold_dead_channels)
