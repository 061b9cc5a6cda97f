"""Mathematics on arrays: no ROS, files, clocks or threads.

The plant is ``x+ = A x + B u + w``, measured as ``y = x + v``, and the law is ``u = K x``.
"""
