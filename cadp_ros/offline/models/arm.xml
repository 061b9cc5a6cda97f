<!-- Two geared joints in a vertical plane. At zero angles the arm points straight out. -->
<mujoco model="arm">
  <option timestep="0.002" integrator="RK4">
    <flag contact="disable"/>
  </option>
  <worldbody>
    <body name="upper_arm">
      <joint name="shoulder" type="hinge" axis="0 -1 0" damping="0.3" armature="0.2"/>
      <geom type="capsule" fromto="0 0 0 0.35 0 0" size="0.03" mass="1.5"/>
      <body name="forearm" pos="0.35 0 0">
        <joint name="elbow" type="hinge" axis="0 -1 0" damping="0.2" armature="0.1"/>
        <geom type="capsule" fromto="0 0 0 0.3 0 0" size="0.025" mass="0.8"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="shoulder"/>
    <motor joint="elbow"/>
  </actuator>
</mujoco>
