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
      disturbance: [0.0012, 0.0012, 0.12, 0.12]  # the wrong holding torques, and nonlinearity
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
      K: [-27.32252975684307, 18.70092738075422, -8.972710949144433, 6.3434679972495225, 
          -3.2819918092738423, -15.47455817571301, -0.7641510129204312, -4.4783571798299615]
      P: [2.700086493440832, 0.0066042782538348185, 0.35052110171933376, 0.0016452222834381935, 
          0.0066042782538348185, 2.7056462770961778, 0.0023985199558947505, 0.351734914400117, 
          0.35052110171933376, 0.0023985199558947505, 0.10800511491537539, 0.0005015197751733779, 
          0.0016452222834381935, 0.351734914400117, 0.0005015197751733779, 0.10822600822094766]
      contraction: 0.8799999906395984
      level: 0.9976505504998633
/**/plant_simulator:
  ros__parameters:
    plant: arm
    initial_state: [-0.7, 1.1, 0.0, 0.0]
    references: "-0.35 1.4 0 0; -0.85 1.0 0 0; -0.45 0.95 0 0; -0.8 1.45 0 0"
    reference_steps: 150
    steps: 1200
