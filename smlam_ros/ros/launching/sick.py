"""How SICK's driver is started, by the names in its source."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from ...errors import SmlamError
from ...schema import nearest
from ...settings import Settings

PACKAGE = "sick_scan_xd"
_PRESETS = {  # by how the name of the driver's launch file begins
    "sick_lms_1xx.": "sick_lms1xx",  # not sick_lms_1xxx, which is another family
    "sick_lms_5xx": "sick_lms5xx",
    "sick_nav_2": "sick_nav2xx",
    "sick_nav_3": "sick_nav3xx",
    "sick_picoscan": "sick_picoscan",
    "sick_tim": "sick_tim",
}


def preset_of(scanner: str) -> str:
    fitting = (preset for start, preset in _PRESETS.items() if f"{scanner}.".startswith(start))
    return next(fitting, "cycab")


def driver_arguments(
    folder: Path, given: Mapping[str, str], topic: str, settings: Settings
) -> list[str]:
    """Return the driver's own launch file in `folder`, and then overrides in its own syntax."""
    scanner = given["scanner"]
    if not (file := folder / f"{scanner}.launch").is_file():
        known = [path.stem for path in folder.glob("*.launch")]
        raise SmlamError(f"{PACKAGE} has no scanner {scanner!r}{nearest(scanner, known)}")
    # With a rate, the driver makes map the parent of the laser's frame.
    values = {"hostname": given["hostname"], "tf_publish_rate": "0"}
    if scanner.startswith("sick_picoscan"):
        if not given["udp_receiver_ip"]:
            raise SmlamError(f"{scanner} needs udp_receiver_ip, the address of this computer")
        values["udp_receiver_ip"] = given["udp_receiver_ip"]
        values["publish_frame_id"] = given["laser_frame"]
        values["publish_laserscan_fullframe_topic"] = topic
    else:
        values |= {"frame_id": given["laser_frame"], "laserscan_topic": topic, "intensity": "1"}
    if scanner == "sick_lms_1xx":
        # Its levels end at 255 by default. A threshold below that was taken on the 8-bit scale.
        eight_bit = 0 < settings.intensity_threshold < 255
        values["intensity_resolution_16bit"] = "0" if eight_bit else "1"
    return [str(file), *(f"{name}:={value}" for name, value in values.items())]
