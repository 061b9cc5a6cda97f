# A two-link arm under gravity in MuJoCo. The rough model takes both links as 20 % heavier than they
# are, so the holding torques are wrong too. `cadp design` wrote `initial`.
/**/cadp_controller:
  ros__parameters:
    sample_time: 0.02
    states: [shoulder/position, elbow/position, shoulder/velocity, elbow/velocity]
    inputs: [shoulder/effort, elbow/effort]
    state: {type: JointState}
    operating_point:
      state: [-0.6, 1.2, 0.0, 0.0]
      input: [6.437, 1.166]
    model:
      B: |
        0.000447 -0.000166;
        -0.000166 0.001577;
        0.044603 -0.016437;
        -0.016437 0.156858
      B_tolerance: 0.15
    cost: {Q: [100.0, 100.0, 1.0, 1.0], R: [0.05, 0.05]}
    limits:
      state_min: [-1.4, 0.4, -4.0, -4.0]
      state_max: [0.3, 2.2, 4.0, 4.0]
      input_max: [40.0, 15.0]
    noise:
      measurement: [5.0e-05, 5.0e-05, 0.0025, 0.0025] # half a step of each encoder
      disturbance: [0.001, 0.001, 0.1, 0.1]    # the wrong holding torques, and nonlinearity
    learning: {exploration: [1.0, 0.5]}
    design:
      A: |
        0.998612 0.000225 0.019857 0.000035;
        0.001723 1.001126 0.000061 0.019692;
        -0.138371 0.022466 0.985231 0.003512;
        0.171277 0.112005 0.006654 0.969754
      A_tolerance: |
        0.000180 0.000006 0.000016 0.000003;
        0.000357 0.000194 0.000007 0.000015;
        0.017816 0.000483 0.001475 0.000224;
        0.035378 0.019260 0.000684 0.001483

    initial:
      K: [-27.320167264066654, 18.704138842247303, -8.97184910590265, 6.344476705252857, 
          -3.282482083992372, -15.474417036588319, -0.7642968654090154, -4.4783330664501415]
      P: [2.700079256256373, 0.006605316155385386, 0.3505195091267396, 0.001645505164987432, 
          0.006605316155385386, 2.705657203768686, 0.00239877256740106, 0.3517372979752475, 
          0.3505195091267396, 0.00239877256740106, 0.10800482372561704, 0.0005015759751884769, 
          0.001645505164987432, 0.3517372979752475, 0.0005015759751884769, 0.10822644358224186]
      contraction: 0.8799999899818928
      level: 0.9976721476910818
/**/plant_simulator:
  ros__parameters:
    plant: arm
    initial_state: [-0.7, 1.1, 0.0, 0.0]
    references: "-0.35 1.4 0 0; -0.85 1.0 0 0; -0.45 0.95 0 0; -0.8 1.45 0 0"
    reference_steps: 150
    steps: 1200
