# Homing for the simulated rover: a round differential base, 0.52 m across.
/**:
  ros__parameters:
    use_sim_time: true
/**/homing:
  ros__parameters:
    base: differential
    body_front: 0.26
    body_rear: 0.26
    body_width: 0.52
    corner_radius: 0.26
    speed: 0.5
    margin: 0.15
    position_tolerance: 0.005
    heading_tolerance: 0.02
