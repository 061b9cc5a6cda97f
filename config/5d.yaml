# Five states and two inputs, as in the paper's second example: a random plant, slightly unstable.
# The first gain is the optimum of another cost.
/**/cadp_controller:
  ros__parameters:
    sample_time: 0.02
    reference: {start: operating_point}
    states: [x1, x2, x3, x4, x5]
    inputs: [u1, u2]
    model:
      B: "-1.6430 -0.2567;
          -0.9807 -0.1732;
          -1.2894 0.0207;
          -0.0379 -0.3043;
          -1.0479 -0.3962"
    cost: {Q: [1.0, 1.0, 1.0, 1.0, 1.0], R: [0.5, 0.5]}
    limits: {state_max: 1.0, input_max: 1.0}
    initial:
      K: "-0.0990 -0.1494 -0.0983 0.0808 0.1337;
          -0.2314 -0.0046 -0.0588 -0.1175 -0.0057"
      P: "0.5674 -0.0189 0.0883 0.2747 0.1100;
          -0.0189 0.4377 0.1050 -0.2090 -0.1737;
          0.0883 0.1050 0.1931 -0.0523 -0.0742;
          0.2747 -0.2090 -0.0523 0.3856 0.2143;
          0.1100 -0.1737 -0.0742 0.2143 0.3511"
      contraction: 0.847
    learning: {method: robust, exploration: 0.02, window: 30, seed: 0}

/**/plant_simulator:
  ros__parameters:
    A: "-0.3476 -0.5740 -0.1076 0.1822 0.4924;
        0.0475 -0.2395 -0.3401 0.3245 0.7086;
        0.1182 -0.5346 -0.4153 0.6935 0.0879;
        -0.7507 -0.0363 -0.5042 -0.2727 -0.2115;
        -0.3092 0.2398 -0.0273 -0.2555 0.1775"
    steps: 200
