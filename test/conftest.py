import os

from smlam_ros.process import use_one_blas_thread

use_one_blas_thread()
os.environ.update(
    ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST",
    ROS_DOMAIN_ID=str(50 + os.getpid() % 50),
    ROS_PYTHON_CHECK_FIELDS="1",
)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
