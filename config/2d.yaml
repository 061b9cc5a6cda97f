# The paper's first example. It gives no number for the input limit, so 1 is our choice.
# The first gain is the optimum of another cost.
/**/cadp_controller:
  ros__parameters:
    sample_time: 0.02
    reference: {start: operating_point}
    states: [x1, x2]
    inputs: [u1]
    model: {B: [-0.5507, 0.0758]}
    cost: {Q: [1.0, 1.0], R: [0.5]}
    limits: {state_max: [1.0, 1.0], input_max: [1.0]}
    initial:
      K: [0.9155, -0.027]
      P: "2.801 -0.2166; -0.2166 0.232"
      contraction: 0.867
    learning: {method: robust, exploration: [0.02], window: 8, seed: 0}

/**/plant_simulator:
  ros__parameters:
    A: "1.1387 0.0491; -0.8680 0.9679"
    steps: 100
