from smlam_ros import Detections, Odometry, Scan
from smlam_ros.files.bag_writer import BagWriter


def write_bag(path, inputs, storage="mcap", compression=None, scan_topics=("/scan",)):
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
    return path
