<?xml version="1.0"?>
<!-- A made-up desk arm of six hobby servos. An arm that takes positions needs no masses. -->
<robot name="servo_arm">
  <link name="base"/>
  <link name="shoulder"/>
  <link name="upper_arm"/>
  <link name="forearm"/>
  <link name="wrist"/>
  <link name="hand"/>
  <link name="jaw"/>
  <joint name="shoulder_pan" type="revolute">
    <parent link="base"/>
    <child link="shoulder"/>
    <origin xyz="0 0 0.06"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.9" upper="1.9" velocity="3.0" effort="2.0"/>
  </joint>
  <joint name="shoulder_lift" type="revolute">
    <parent link="shoulder"/>
    <child link="upper_arm"/>
    <origin xyz="0.03 0 0.05"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.7" upper="1.7" velocity="3.0" effort="2.0"/>
  </joint>
  <joint name="elbow_flex" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 0 0.12"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.7" upper="1.5" velocity="3.0" effort="2.0"/>
  </joint>
  <joint name="wrist_flex" type="revolute">
    <parent link="forearm"/>
    <child link="wrist"/>
    <origin xyz="0.135 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.6" upper="1.6" velocity="4.0" effort="2.0"/>
  </joint>
  <joint name="wrist_roll" type="revolute">
    <parent link="wrist"/>
    <child link="hand"/>
    <origin xyz="0.06 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-2.7" upper="2.8" velocity="4.0" effort="2.0"/>
  </joint>
  <joint name="gripper" type="revolute">
    <parent link="hand"/>
    <child link="jaw"/>
    <origin xyz="0.03 0 0.02"/>
    <axis xyz="0 -1 0"/>
    <limit lower="0.0" upper="1.7" velocity="4.0" effort="2.0"/>
  </joint>
</robot>
