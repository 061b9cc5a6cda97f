"""The safe set as RViz markers."""

import numpy as np
from scipy.spatial.transform import Rotation
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from ...config.settings import Settings
from ...core.safety.certificate import Certificate


def ellipsoid_marker(certificate: Certificate, settings: Settings, header: Header) -> Marker:
    """Return the certificate's shadow on `marker.states`, which become the axes x, y and z."""
    shown = [settings.states.index(name) for name in settings.values["marker.states"]]
    radii, axes = certificate.shadow(shown)
    rotation = np.eye(3)
    rotation[: len(shown), : len(shown)] = axes
    rotation[:, 0] *= np.sign(np.linalg.det(rotation))
    diameters = np.pad(2 * radii, (0, 3 - len(shown)), constant_values=0.01 * radii.max())
    centre = np.pad(settings.frame.state[shown], (0, 3 - len(shown)))

    marker = Marker(ns="certificate", type=Marker.SPHERE, action=Marker.ADD)
    marker.header = Header(stamp=header.stamp, frame_id=settings.values["marker.frame_id"])
    position, q = marker.pose.position, marker.pose.orientation
    scale, color = marker.scale, marker.color
    position.x, position.y, position.z = centre.tolist()
    q.x, q.y, q.z, q.w = Rotation.from_matrix(rotation).as_quat().tolist()
    scale.x, scale.y, scale.z = diameters.tolist()
    color.r, color.g, color.b, color.a = 0.1, 0.7, 0.3, 0.35
    return marker
