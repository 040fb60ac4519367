# docker build -t smlam_ros .                   # or add --build-arg ROS_DISTRO=humble
# docker run --rm -it --network host --ipc host -v "$PWD:/data" smlam_ros \
#     ros2 launch smlam_ros vehicle.launch.py params:=vehicle.yaml save_file:=yard.json
ARG ROS_DISTRO=jazzy
FROM ros:${ROS_DISTRO}

WORKDIR /workspace
COPY package.xml src/smlam_ros/
RUN apt-get update && rosdep update --rosdistro "$ROS_DISTRO" \
    && rosdep install --from-paths src --ignore-src --rosdistro "$ROS_DISTRO" -y \
    && rm -rf /var/lib/apt/lists/*
# The offline tools need rosbags, which Ubuntu does not package. ROS needs its own numpy.
RUN python3 -m venv --system-site-packages /opt/smlam_env \
    && /opt/smlam_env/bin/pip install --no-cache-dir rosbags \
        "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')"

COPY . src/smlam_ros
RUN . "/opt/ros/$ROS_DISTRO/setup.sh" && /opt/smlam_env/bin/python -m colcon build

WORKDIR /data
# As with Ctrl-C, ros2 launch then passes the signal on, and the node saves its map.
STOPSIGNAL SIGINT
ENTRYPOINT ["/bin/bash", "-c", "source /workspace/install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "smlam_ros", "vehicle.launch.py"]
