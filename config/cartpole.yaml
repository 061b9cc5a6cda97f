# A cart-pole in MuJoCo. The rough model takes the cart as 20 % lighter than it is and the pole as
# 20 % heavier. `cadp design` wrote `initial`.
/**/cadp_controller:
  ros__parameters:
    sample_time: 0.02
    states: [cart/position, pole/position, cart/velocity, pole/velocity]
    inputs: [cart/effort]
    state: {type: JointState}
    model:
      B: |
        0.000231;
        -0.000430;
        0.023084;
        -0.042952
      B_tolerance: 0.2
    cost: {Q: [10.0, 1.0, 0.1, 0.1], R: [0.05]}
    limits: {state_max: [1.0, 0.3, 3.0, 3.0], input_max: [20.0]}
    noise:
      measurement: [1.0e-05, 5.0e-05, 0.0005, 0.0025] # half a step of each encoder
      disturbance: [1.0e-05, 5.0e-05, 0.001, 0.005]  # what the linear model leaves out
    learning: {exploration: [1.0]}
    design:
      A: |
        1.000000 -0.000405 0.019884 -0.000002;
        0.000000 1.004402 0.000215 0.020020;
        0.000000 -0.040451 0.988458 -0.000319;
        0.000000 0.440325 0.021476 1.003467
      A_tolerance: |
        0.000000 0.000168 0.000028 0.000002;
        0.000000 0.000311 0.000051 0.000005;
        0.000000 0.016642 0.002697 0.000148;
        0.000000 0.031007 0.005019 0.000475

    initial:
      K: [9.7230343831304, 86.16764246079096, 13.064478131415736, 11.682991662523822]
      P: [1.8752796266319316, 4.143861881537642, 1.0624087277949334, 0.6502529242209651, 
          4.143861881537642, 24.062668378347855, 4.098445040072452, 2.7201111989025337, 
          1.0624087277949334, 4.098445040072452, 1.5030195035366314, 0.9194074564773758, 
          0.6502529242209651, 2.7201111989025337, 0.9194074564773758, 0.6774500205283244]
      contraction: 0.9850000012103554
      level: 0.9959894954777849
/**/plant_simulator:
  ros__parameters:
    plant: cartpole
    initial_state: [0.1, 0.02, 0.0, 0.0]
    references: "0.3 0 0 0; -0.3 0 0 0; 0.1 0 0 0; -0.2 0 0 0"
    reference_steps: 250
    steps: 1500
