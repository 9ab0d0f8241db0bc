"""The methods by name."""

import warnings
from collections.abc import Sequence

from corticube.decoding.backends import FIXED, FLOAT
from corticube.studies import spiking
from corticube.studies.baselines import deep, gru, kalman, linear, npls, wiener
from corticube.studies.baselines.features import require_raw_signal
from corticube.studies.method import Method
from corticube.studies.task import Task
from reference.errors import CorticubeError, InputError, InputWarning, import_extra, suggest

METHODS: dict[str, Method] = {
    FIXED: spiking.method(FIXED),
    FLOAT: spiking.method(FLOAT),
    "lda": linear.LDA,
    "fbcsp": linear.FBCSP,
    "ridge": linear.RIDGE,
    "riemann": linear.RIEMANN,
    "npls": npls.NPLS,
    "mlp": deep.MLP,
    "cnn-lstm": deep.CNN_LSTM,
    "lstm": deep.LSTM,
    "lstm-transfer": deep.LSTM_TRANSFER,
    "wiener": wiener.WIENER,
    "kalman": kalman.KALMAN,
    "gru": gru.GRU,
}


def choose_methods(task: Task, names: Sequence[str] | None) -> dict[str, Method]:
    """Return the methods with these names, or by default all that suit the task.

    A method that was asked for must run. Of the default ones, those that cannot are left out with a warning.
    """
    if names is not None:
        return {name: require_usable(name, _find(name), task) for name in names}
    chosen = {}
    left_out = dict[str, list[str]]()
    for name, method in METHODS.items():
        if task.goal.target in method.targets:
            try:
                chosen[name] = require_usable("It", method, task)
            except CorticubeError as error:
                left_out.setdefault(str(error), []).append(name)
    for reason, skipped in left_out.items():
        warnings.warn(f"Left out: {', '.join(skipped)}. {reason}", InputWarning, stacklevel=4)
    return chosen


def _find(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"There is no method {name}. {suggest(name, METHODS)}")
    return METHODS[name]


def require_usable(name: str, method: Method, task: Task) -> Method:
    """Return `method` if it can run on this task, and otherwise raise an error that says why not."""
    if task.goal.target not in method.targets:
        others = ", ".join(key for key, other in METHODS.items() if task.goal.target in other.targets)
        raise InputError(f"{name} cannot decode a {task.goal.target}. Choose from: {others}.")
    if len(task.training) < method.least_recordings:
        raise InputError(f"{name} needs {method.least_recordings} or more training recordings.")
    if method.needs_raw_signal:
        others = ", ".join(key for key, other in METHODS.items() if not other.needs_raw_signal)
        require_raw_signal(task, name, f"On spike counts and ready-made features, these can run: {others}.")
    for module, extra in method.extras:
        import_extra(module, extra, name)
    return method
