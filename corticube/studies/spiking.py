"""corticube's own decoder as a method of a study."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from corticube.checking.profile.workload import count_workload
from corticube.decoding.backends import BACKENDS, FIXED
from corticube.decoding.decision import Decision
from corticube.decoding.runtime import Runtime
from corticube.model import Model
from corticube.model.compiling import compile_model
from corticube.studies.method import Choice, Factors, Method
from corticube.studies.task import Goal, Part, Task
from corticube.training import members
from corticube.training.methods import method_of
from corticube.training.planning import replan
from corticube.training.positions import layout_at
from corticube.training.rsnn import require_budget
from profiling.neurobench import Workload
from reference.arrays import Array, Floats
from reference.errors import InputError
from reference.network import ReservoirModel
from reference.rules import Mode
from reference.session import UNKNOWN
from reference.settings import Settings, make_settings


def train_model(
    task: Task, parts: Sequence[Part], settings: Settings, encoder: members.FitEncoder = members.fit_encoder
) -> Model:
    """Train a float model on these parts of the task, with `settings` in place of the task's own."""
    sessions = [part.session for part in parts]
    plan = replan(task.plan, settings, sessions)
    return members.train_members(plan, sessions, layout_at(settings, task.electrodes), encoder=encoder)


def as_outputs(goal: Goal, decisions: Sequence[Decision]) -> Floats:
    """Turn decisions into rows of numbers: one-hot states, or the trajectory's values."""
    if goal.target == "state":
        return np.array([[name == decision.state for name in goal.names] for decision in decisions], float)
    return np.array([list(decision.trajectory.values()) for decision in decisions])


@dataclass(frozen=True)
class Spiking:
    """Runs a trained corticube model as a method of a study."""

    model: Model
    backend: str
    goal: Goal

    @property
    def size_bytes(self) -> int:
        arrays: list[Array] = []
        for member in self.model.members.values():
            if member.compiled:
                integer = member.compiled.network
                cube = integer.cube.weights
                reservoirs = integer.tanh_reservoirs.values()
                arrays += [
                    cube,
                    *(array for reservoir in reservoirs for array in (reservoir.input_halves, reservoir.halves)),
                ]
                arrays += [readout.weights for readout in integer.readouts.values()]
                arrays += [] if integer.cube.projection is None else [integer.cube.projection]
            else:
                network = member.network
                tanh = [reservoir for reservoir in network.reservoirs.values() if isinstance(reservoir, ReservoirModel)]
                arrays += [array for reservoir in tanh for array in (reservoir.input_weights, reservoir.weights)]
                arrays += [network.cube.weights_pa, *(readout.weights for readout in network.readouts.values())]
                arrays += [network.cube.projection.weights] if network.cube.projection else []
            arrays += [member.frontend.spatial_filters, member.frontend.centre, member.frontend.spread]
        return sum(array.nbytes for array in arrays)

    def run(self, part: Part) -> Floats:
        outputs = []
        with contextlib.closing(Runtime(self.model, self.backend, quiet=True)) as runtime:
            for stretch in part.session.unbroken():
                for pipeline in runtime.pipelines.values():
                    pipeline.restart()
                outputs += [self._step(runtime, block) for block in stretch.blocks()]
        return np.array(outputs)

    def stepper(self) -> Callable[[Floats], Floats]:
        runtime = Runtime(self.model, self.backend, quiet=True)
        return lambda block: self._step(runtime, block)

    def workload(self, parts: Sequence[Part]) -> Workload:
        return count_workload(self.model, self.backend, [part.session for part in parts])

    def _step(self, runtime: Runtime, block: Floats) -> Floats:
        return as_outputs(self.goal, runtime.decode([block], [UNKNOWN], Mode()))[0]


def _factors(task: Task) -> Factors:
    reservoir = task.plan.settings.reservoir
    ridge = task.plan.settings.readout.ridge
    if (training := task.plan.settings.training).by_gradient:  # which sets the input's scale itself
        return {
            "readout.ridge": (ridge, ridge * 10),
            "training.learning_rate": (training.learning_rate, training.learning_rate / 2.5),
            "training.dropout": (
                training.dropout,
                round(training.dropout + (0.2 if training.dropout < 0.5 else -0.2), 6),
            ),
        }
    return {
        "readout.ridge": (ridge, ridge * 10),
        "reservoir.leak": (list(reservoir.leak), [leak / 2 for leak in reservoir.leak]),
        "reservoir.input_scale": (reservoir.input_scale, reservoir.input_scale * 3),
    }


def sweep(task: Task, budgets: Sequence[int]) -> dict[str, Method]:
    """Return our `fixed` decoder at each budget of operations. All take the other settings that `fixed` chooses."""
    settings = task.plan.settings
    if not method_of(settings).has_budget:
        raise InputError("Only an rsnn has a budget of operations. Add --preset rsnn, or leave out --operations.")
    budgets = sorted({make_settings({"training.operations": asked}).training.operations for asked in budgets})
    for budget in (*budgets, settings.training.operations):  # before any of them takes its time to train
        require_budget(task.plan, [part.session for part in task.training], budget)
    return {f"{FIXED}@{budget}": replace(method(FIXED), tuned_as=FIXED, operations=budget) for budget in budgets}


def method(backend: str) -> Method:
    """Return corticube's decoder on `backend` as a method that a study can train and tune."""
    integer = BACKENDS[backend].integer

    def train(task: Task, parts: Sequence[Part], choice: Choice) -> Spiking:
        # Without feedback the critic changes no decision, and no baseline has one to be timed.
        settings = make_settings(task.plan.settings.model_dump(), choice, {"critic.enabled": False})
        return on_backend(train_model(task, parts, settings), task.goal)

    def on_backend(model: Model, goal: Goal) -> Spiking:
        plain = replace(model, members={name: replace(member, compiled=None) for name, member in model.members.items()})
        return Spiking(compile_model(plain) if integer else plain, backend, goal)

    def adopt(other: Spiking) -> Spiking:
        return on_backend(other.model, other.goal)

    return Method(train, _factors, tuned_as=None if integer else FIXED, needs_raw_signal=False, adopt=adopt)
