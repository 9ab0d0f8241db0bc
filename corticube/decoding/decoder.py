"""A trained decoder, running on one backend."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from compile.cube import INPUT_DELAY_STEPS
from compile.network import FixedNetwork
from compile.schedule import count_step
from corticube.data.frames import is_table, named_values, table_samples
from corticube.data.labels import label_key, state_of_label
from corticube.data.reading import Source, as_recording
from corticube.data.recording import as_samples
from corticube.decoding.decision import Decision, on_own_clock
from corticube.decoding.modes import make_mode
from corticube.decoding.runtime import Runtime, run_frontend
from corticube.model import Model, integer_network, sole_member
from corticube.model.compiling import BoardChoice, compile_model, find_board, require_board_fit
from corticube.model.file import load_model, save_model
from reference.arrays import Floats, Ints
from reference.errors import InputError, suggest
from reference.session import UNKNOWN, Truth


class Decoder:
    """A trained decoder turns blocks of samples into decisions.

    Make one with `fit` or `load`. It keeps its state from call to call, and STDP goes on while it decodes.

    On the `lava` backend it holds a child process: use it in a ``with`` block, or call `close`.

    Examples
    --------
    >>> with corticube.load("compiled.h5") as decoder:
    ...     decision = decoder.step(samples[:, : decoder.block_samples])
    ...     decoder.save("later.h5")
    """

    def __init__(self, model: Model, backend: str | None = None) -> None:
        self._runtime = Runtime(model, backend)

    @property
    def backend(self) -> str:
        """Return the name of the backend: "nest", "float", "fixed", "lava" or "loihi2"."""
        return self._runtime.backend

    @property
    def channels(self) -> tuple[str, ...]:
        """Return the channel names, in the order in which `step` and `feed` expect their rows."""
        return self._model.channels

    @property
    def states(self) -> tuple[str, ...]:
        """Return the names of the states, with the resting state first."""
        return tuple(self._model.states)

    @property
    def trajectory(self) -> tuple[str, ...]:
        """Return the names of the continuous targets."""
        return self._model.trajectory

    @property
    def rate_hz(self) -> float:
        """Return the sampling rate that the decoder expects, in Hz."""
        return self._model.timing.rate_hz

    @property
    def block_samples(self) -> int:
        """Return the number of samples in a block. Each block gives one decision."""
        return self._model.timing.block_samples

    @property
    def block_steps(self) -> int:
        """Return the number of steps of the cube in a block, which is the `period` of the Lava processes."""
        return self._model.timing.block_steps

    @property
    def count_step(self) -> int:
        """Return the step of a block in which the counts leave the cube, which is the `phase` of the Lava processes."""
        return count_step(self._model.timing)

    @property
    def settings(self) -> dict[str, Any]:
        """Return all settings, as nested dictionaries."""
        return self._model.settings.model_dump()

    @property
    def integer_network(self) -> FixedNetwork:
        """Return the compiled network as it is now.

        Its `cube`, `reservoirs` and `readouts` are what the processes in `lava_processes` take.
        """
        return integer_network(sole_member(self._runtime.snapshot(), "integer_network"), "integer_network")

    def step(
        self,
        block: ArrayLike,
        *,
        state: str | None = None,
        trajectory: ArrayLike | Mapping[str, float] | None = None,
        satisfied: bool | None = None,
        adapt: str | Sequence[str] = "supervised",
        feedback: bool = False,
        hold_dead_channels: bool = False,
    ) -> Decision:
        """Decode one block, shaped (channels, block_samples), then learn from whichever labels are given.

        A pandas table has a column for each channel instead, and is read by their names.
        `trajectory` holds its values in the model's order, or by name as a `Decision` does.
        The other arguments are as in `run`.
        """
        runtime = self._runtime
        held = len(runtime.leftover)
        if adapt == "supervised" and state is None and trajectory is None and satisfied is None:
            adapt = ()
        samples = self._checked(block)
        if len(samples) != self.block_samples or held:
            raise InputError(
                f"step takes whole blocks of {self.block_samples} samples, not {held + len(samples)}. "
                "For chunks of any length, use feed throughout."
            )
        truth = self._truth(state, trajectory, satisfied)
        return runtime.decode(
            [samples], [truth], make_mode(self._model, adapt, feedback, hold_dead_channels=hold_dead_channels)
        )[0]

    def feed(
        self,
        chunk: ArrayLike,
        *,
        adapt: str | Sequence[str] = (),
        feedback: bool = False,
        hold_dead_channels: bool = False,
    ) -> list[Decision]:
        """Decode each block that a chunk (channels, any number of samples) completes, and keep the rest.

        A pandas table has a column for each channel instead, and is read by their names.
        """
        mode = make_mode(self._model, adapt, feedback, hold_dead_channels=hold_dead_channels)
        return self._runtime.feed(self._checked(chunk), mode)

    def run(
        self,
        recording: Source,
        *,
        adapt: str | Sequence[str] = (),
        feedback: bool = False,
        hold_dead_channels: bool = False,
    ) -> list[Decision]:
        """Reset the decoder, then decode a whole recording and return a decision for each block.

        Parameters
        ----------
        adapt
            How the readouts learn after each decision: "supervised" by RLS from the labels, and one of
            "satisfaction", "critic" and "td" for the eligibility-trace rule.
        feedback
            Where the critic predicts dissatisfaction, decide on the actor's runner-up.
        hold_dead_channels
            Hold a channel at its training level once it has been flat, clipped or NaN for a second, so that it no
            longer flags blocks and stops all learning.
        """
        opened = as_recording(recording, self.channels)
        mode = make_mode(self._model, adapt, feedback, hold_dead_channels=hold_dead_channels)
        return list(on_own_clock(self._runtime.stream(opened, mode), opened))

    def reset(self) -> None:
        """Get ready for a new recording: clear all activity and the clock, and keep what was learned."""
        self._runtime.reset()

    def compile(
        self, *, board: BoardChoice = None, freeze: str | Sequence[str] = (), readouts: str | None = None
    ) -> "Decoder":
        """Return a new decoder in Loihi's integers, at rest, on the `fixed` backend. This one is not changed.

        Parameters
        ----------
        board
            "oheo-gulch", "kapoho-point" or a TOML file of limits. A model that does not fit it is refused.
        freeze
            "stdp" stops the cube's learning. "readouts" stops theirs and moves them onto the chip's neuron cores.
        readouts
            Where readouts that learn run in the Lava graph: on the "host", which is the default, or on the "chip",
            in C on its embedded cores (untested on hardware). The decisions are the same.
        """
        model = compile_model(self._runtime.snapshot(), freeze, readouts, for_board=board is not None)
        if board is not None:
            require_board_fit(model, find_board(board))
        return Decoder(model)

    def cube_input(self, recording: Source) -> Ints:
        """Return the integers (steps, inputs) that a `lava_processes.LIFCube` takes for a recording."""
        member = sole_member(self._model, "cube_input")
        cube = integer_network(member, "cube_input").cube
        encoded = [
            cube.encode(currents)
            for currents, _ in run_frontend(self._model, member, as_recording(recording, self.channels))
        ]
        # The model's input delay, less the step that the cube's input connection adds.
        delay = np.zeros((INPUT_DELAY_STEPS - 1, cube.features), np.int64)
        return np.concatenate([delay, *encoded])[: -len(delay)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the decoder and its whole state to a model file.

        Loading the file and going on gives the same results as never having stopped.
        """
        save_model(self._runtime.snapshot(), Path(path))

    def close(self) -> None:
        """Release the backend. The decoder keeps its state, and starts the backend again if it is used."""
        self._runtime.close()

    def __enter__(self) -> "Decoder":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _model(self) -> Model:
        return self._runtime.model

    def _checked(self, samples: ArrayLike) -> Floats:
        if is_table(samples):
            samples, _ = table_samples(samples, self.channels)
        array = as_samples(samples)
        if len(array) != len(self.channels):
            raise InputError(
                f"The model has {len(self.channels)} channels, and the samples are shaped {array.shape}. "
                "Give them as (channels, samples)."
            )
        return np.ascontiguousarray(array.T)

    def _truth(
        self, state: str | None, trajectory: ArrayLike | Mapping[str, float] | None, satisfied: bool | None
    ) -> Truth:
        if state is None and trajectory is None and satisfied is None:
            return UNKNOWN
        state_of = state_of_label(self._model.states)
        if state is not None and label_key(str(state)) not in state_of:
            raise InputError(f"The model has no state {state}. {suggest(str(state), self.states)}")
        trajectory = named_values(trajectory, self.trajectory)
        if isinstance(trajectory, Mapping):
            if set(trajectory) != set(self.trajectory):
                raise InputError(f"The trajectory has the names {self.trajectory}, not {tuple(trajectory)}. Use those.")
            trajectory = [trajectory[name] for name in self.trajectory]
        try:
            path = None if trajectory is None else np.asarray(trajectory, float).ravel()
        except (TypeError, ValueError) as error:
            raise InputError(f"The trajectory takes a number for each of {self.trajectory}: {error}.") from None
        if path is not None and len(path) != len(self.trajectory):
            raise InputError(f"The trajectory has {len(self.trajectory)} values, not {len(path)}: {self.trajectory}.")
        return Truth(
            None if state is None else state_of[label_key(str(state))],
            path if path is not None and len(path) and np.isfinite(path).all() else None,
            None if satisfied is None else bool(satisfied),
        )


def runtime_of(decoder: Decoder) -> Runtime:
    """Return the runtime behind a decoder.

    This is a function, since every attribute of `Decoder` is public for good.
    """
    return decoder._runtime  # noqa: SLF001


def snapshot_of(decoder: Decoder) -> Model:
    """Return the decoder's model, with all that it has learned and holds by now.

    This takes a copy, so do not call it for every block.
    """
    return runtime_of(decoder).snapshot()


def load(path: str | os.PathLike[str], *, backend: str | None = None) -> Decoder:
    """Open a model file and return its decoder.

    It runs on the `float` backend if the model is as trained, and on `fixed` if it is compiled.
    `backend` chooses another: "nest", "float", or for a compiled model also "fixed", "lava" or
    "loihi2" (a board; untested on hardware).
    """
    return Decoder(load_model(Path(path)), backend)
