<?xml version="1.0"?>
<!-- The simulator's Cycab. base_link is on the ground, under the middle of the rear axle. -->
<robot name="cycab">
  <material name="paint"><color rgba="0.95 0.75 0.1 1"/></material>
  <material name="rubber"><color rgba="0.1 0.1 0.1 1"/></material>
  <material name="scanner"><color rgba="0.1 0.4 0.8 1"/></material>

  <link name="base_link">
    <!-- The floor, the seat and its back. -->
    <visual>
      <origin xyz="0.5 0 0.3" rpy="0 0 0"/>
      <geometry><box size="1.8 1.0 0.25"/></geometry>
      <material name="paint"/>
    </visual>
    <visual>
      <origin xyz="0.2 0 0.55" rpy="0 0 0"/>
      <geometry><box size="0.55 0.9 0.25"/></geometry>
      <material name="rubber"/>
    </visual>
    <visual>
      <origin xyz="-0.1 0 0.85" rpy="0 0 0"/>
      <geometry><box size="0.12 0.9 0.6"/></geometry>
      <material name="rubber"/>
    </visual>
    <!-- The wheels. -->
    <visual>
      <origin xyz="0 0.53 0.22" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.22" length="0.14"/></geometry>
      <material name="rubber"/>
    </visual>
    <visual>
      <origin xyz="0 -0.53 0.22" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.22" length="0.14"/></geometry>
      <material name="rubber"/>
    </visual>
    <visual>
      <origin xyz="1.2 0.53 0.22" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.22" length="0.14"/></geometry>
      <material name="rubber"/>
    </visual>
    <visual>
      <origin xyz="1.2 -0.53 0.22" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.22" length="0.14"/></geometry>
      <material name="rubber"/>
    </visual>
  </link>

  <link name="laser">
    <visual>
      <origin xyz="-0.08 0 0" rpy="0 0 0"/>
      <geometry><box size="0.16 0.16 0.2"/></geometry>
      <material name="scanner"/>
    </visual>
  </link>
  <joint name="laser_mount" type="fixed">
    <parent link="base_link"/>
    <child link="laser"/>
    <origin xyz="1.5 0 0.5"/>
  </joint>
</robot>
