name: colcon

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  build-and-test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy, kilted]
    container: ros:${{ matrix.distro }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/smlam_ros
      - name: Install the dependencies
        run: |
          apt-get update
          rosdep update --rosdistro "$ROS_DISTRO"
          rosdep install --from-paths src --ignore-src --rosdistro "$ROS_DISTRO" -y
          python3 -m venv --system-site-packages /opt/smlam_env
          /opt/smlam_env/bin/pip install rosbags "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')"
      - name: Build
        run: |
          source "/opt/ros/$ROS_DISTRO/setup.bash"
          /opt/smlam_env/bin/python -m colcon build
      - name: Test
        run: |
          source install/setup.bash
          /opt/smlam_env/bin/python -m colcon test --event-handlers console_direct+ \
            --return-code-on-test-failure --pytest-args -m "not long"
