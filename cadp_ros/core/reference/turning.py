"""The nominal motion of a vehicle that turns, whose model holds in its own axes.

The path's headings say what those axes will be. In them the place is the distance that the vehicle
has come forward and sideways. A vector that keeps its direction in the world turns against it,
which is a known push on the model.
"""

import numpy as np

from ..arrays import Array
from ..plant.pose import Pose
from .preview import Preview


def turning_motion(
    preview: Preview, pose: Pose, start: Array, references: Array, holding: Array
) -> tuple[Array, Array]:
    """Do as `Preview.motion` does, with all states in the world's axes."""
    place, headings = list(pose.place), references[..., pose.heading]
    turns = np.diff(headings, append=headings[:, -1:])
    moves = pose.turned(np.diff(references, axis=1), -(headings + turns / 2)[:, :-1])
    own = pose.turned(references, -headings)
    own[:, 1:, place] = own[:, :1, place] + moves[..., place].cumsum(axis=1)
    start = pose.turned(np.tile(start, (len(own), 1)), -headings[:, 0])

    states, inputs = preview.motion(start, own, holding)
    if pose.vectors and turns.any():
        later = np.concatenate([states[:, 1:], states[:, -1:]], axis=1)
        pushes = pose.turned(later, -turns) - later
        pushes[..., place] = 0
        states, inputs = preview.motion(start, own, holding, pushes)

    states[..., place] -= own[..., place]
    states = pose.turned(states, headings)
    states[..., place] += references[..., place]
    return states, inputs
