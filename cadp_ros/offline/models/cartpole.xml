<!-- A pole balanced on a cart. The angle is zero when the pole is upright. -->
<mujoco model="cartpole">
  <option timestep="0.002" integrator="RK4">
    <flag contact="disable"/>
  </option>
  <worldbody>
    <body name="cart">
      <joint name="cart" type="slide" axis="1 0 0" damping="0.5"/>
      <geom type="box" size="0.1 0.05 0.04" mass="1.0"/>
      <body name="pole">
        <joint name="pole" type="hinge" axis="0 1 0" damping="0.002"/>
        <geom type="capsule" fromto="0 0 0 0 0 0.8" size="0.01" mass="0.2"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="cart"/>
  </actuator>
</mujoco>
