"""Mathematics on arrays: no ROS, files, clocks or threads.

The plant is ``x+ = A x + B u + w``, measured as ``y = x + v``, and the law is ``u = K x``.

Words that recur:

    scaled units    each state and input, from the operating point, over its nearer limit
    stacked state   the latest reading, with earlier readings and inputs; n entries (`History`)
    longer state    the augmented state: the stacked one, and the actuator's; `size` entries
    command         what is sent; the input that *acts* is that after the actuator's delay and lag
    tick            one sample, or above 100 Hz as many as make 10 ms (`Problem.tempo`)
    load            an unknown addition to the input, such as friction or weight
    wanted command  the command before the shield
    coverage        the share of the declared noise and tolerances that a proof allows for
    axes            the world's, turned by a heading; a vehicle's model holds in its own (`Pose`)
    exact data      samples whose residuals are only rounding
"""
