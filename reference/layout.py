"""Where the cube's neurons sit."""

import numpy as np

from reference.arrays import Floats


def square_grid(count: int) -> Floats:
    """Return positions on a square grid, row by row in channel order, for use when none are known."""
    row, column = np.divmod(np.arange(count), int(np.ceil(np.sqrt(count))))
    return np.column_stack([column, row, np.zeros(count)]).astype(float)


def wimagine_grids() -> Floats:
    """Return the contacts' positions on two 8 x 8 WIMAGINE implants, left then right, in mm.

    Each implant has 32 of its contacts in use, in a checkerboard.

    The pitch (4 by 4.5 mm) is published; the 50 mm between the implants' centres is our assumption.
    """
    row, column = np.nonzero(np.indices((8, 8)).sum(axis=0) % 2 == 0)
    grid = np.column_stack([(column - 3.5) * 4.0, (row - 3.5) * 4.5, np.zeros(32)])
    return np.concatenate([grid + np.array([side * 25.0, 0, 0]) for side in (-1, 1)])


def place_unknown(positions: Floats) -> Floats:
    """Return the positions, with each NaN one replaced by that of the nearest known electrode in channel order."""
    known = np.flatnonzero(np.isfinite(positions).all(axis=1))
    return positions[known[np.abs(np.arange(len(positions))[:, None] - known).argmin(axis=1)]]


def with_template(electrodes: Floats, template: Floats) -> Floats:
    """Return the electrodes followed by a template's points, in millimetres.

    Each of the two may be given in metres, centimetres or millimetres.
    """
    return np.concatenate([_in_millimetres(electrodes), _in_millimetres(template)])


def _in_millimetres(points: Floats) -> Floats:
    """Convert head coordinates from metres, centimetres or millimetres to millimetres.

    Head coordinates reach between 25 and 250 mm from their origin, which tells the three units apart.
    """
    reach = np.linalg.norm(points, axis=1).max()
    return points * (1000 if reach < 0.25 else 10 if reach < 25 else 1)
