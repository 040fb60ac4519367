from smlam_ros import Detections, Odometry, Scan
from smlam_ros.files.bag_writer import BagWriter


def write_bag(path, inputs, storage="mcap", compression=None, scan_topics=("/scan",), clouds=()):
    """Each of the `clouds` is a topic, a stamp and the points."""
    bag = BagWriter(path, storage)
    if compression:
        bag.writer.set_compression(*compression)
    with bag:
        for one in inputs:
            if isinstance(one, Scan):
                for topic in scan_topics:
                    bag.write(topic, one.stamp, bag.messages.scan(one))
            elif isinstance(one, Detections):
                bag.write("/detections", one.stamp, bag.messages.detections(one))
            elif isinstance(one, Odometry):
                bag.write("/odom", one.stamp, bag.messages.odometry(one))
            else:
                bag.write("/tf_static" if one.static else "/tf", one.stamp, bag.messages.tf(one))
        for topic, stamp, points in clouds:
            header = bag.messages.header(stamp, "laser")
            bag.write(topic, stamp, bag.messages.cloud(header, points, dense=False))
    return path
