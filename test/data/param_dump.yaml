/smlam:
  ros__parameters:
    initial_pose: null
    laser_mount: null
    map_file: ''
    max_range: 20.0
    odom_frame: ''
    save_file: ''
    scan_topics:
    - scan
    start_type_description_service: true
    use_sim_time: false
