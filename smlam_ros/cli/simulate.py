"""Write a bag of a simulated vehicle, with its truth."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from tqdm import tqdm

from ..errors import SmlamError
from ..files.bag_writer import BagWriter
from ..files.file_set import FileSet, new_folder
from ..files.text import write_atomically
from ..sensing.frames import link_at
from ..simulation.vehicle import START, TICK
from ..simulation.worlds import WORLDS
from . import options as shared

_TRUTH = ("truth_positions.csv", "truth_landmarks.csv", "truth_walls.csv")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for the bag and the truth"
    )
    parser.add_argument(
        "--world", choices=WORLDS, default="car_park", help="the Cycab's or the rover's (car_park)"
    )
    parser.add_argument("--seed", type=int, default=0, help="picks the layout and the noise (0)")
    parser.add_argument(
        "--duration", type=float, default=90.0, metavar="SECONDS", help="to drive (90)"
    )
    parser.add_argument(
        "--carry-at",
        type=float,
        metavar="SECONDS",
        help="at this time, carry the vehicle to the far end of its route, unnoticed by its wheels",
    )


def run(options: argparse.Namespace) -> None:
    if options.seed < 0 or not 1 <= options.duration <= 86_400:
        raise SmlamError("--seed must not be negative, and --duration must be from 1 to 86400 s")
    if options.carry_at is not None and not 0 < options.carry_at < options.duration:
        raise SmlamError(f"--carry-at must lie within the drive's {options.duration:g} s")
    if os.path.lexists(path := options.out / "bag"):
        raise SmlamError(f"{path} exists already; remove it, or write somewhere else")
    main, *others = (options.out / name for name in _TRUTH)
    truth = FileSet(main, others)
    with new_folder(path) as bag, truth.replacing(lambda _: True) as folder:
        content = _drive(options, bag, folder)
    shared.tell_what_was_kept(truth)
    print(f"{content}. The bag is {path}")


def _drive(options: argparse.Namespace, path: Path, folder: Path) -> str:
    """Write the bag at `path` and the truth into `folder`, and say what they hold."""
    vehicle, seen = WORLDS[options.world](options.seed), set()
    start, positions = vehicle.pose, ["# measured at base_link offset 0.0 0.0", "stamp,x,y"]
    with BagWriter(path) as bag:
        bag.write("/tf_static", START, bag.messages.tf(vehicle.mount))
        ticks = round(options.duration / TICK)
        carry_tick = None if options.carry_at is None else round(options.carry_at / TICK)
        for number in tqdm(range(ticks), disable=None, leave=False):
            if number == carry_tick:
                vehicle.place(int(abs(vehicle.world.route - vehicle.pose.position).argmax()))
            tick = vehicle.tick()
            stamp, pose, frame, child = tick.odometry
            bag.write(
                "/odom", stamp, bag.messages.odometry(tick.odometry, tick.speed, tick.turn_rate)
            )
            bag.write("/tf", stamp, bag.messages.tf(link_at(stamp, frame, child, pose)))
            if tick.scan is not None and tick.hits is not None:
                bag.write("/scan", stamp, bag.messages.scan(tick.scan, 0.1))
                seen.update(tick.hits[tick.hits >= 0].tolist())
                truth = start.step_to(tick.truth)
                positions.append(f"{stamp:.4f},{truth.x:.4f},{truth.y:.4f}")
    poles = start.from_parent(vehicle.world.poles[sorted(seen)])
    rows = "".join(f"{pole.real:.4f},{pole.imag:.4f}\n" for pole in poles)
    write_atomically(folder / "truth_landmarks.csv", "x,y\n" + rows)
    write_atomically(folder / "truth_positions.csv", "\n".join(positions) + "\n")
    content = f"{len(poles)} poles"
    if options.world == "hall":
        walls = start.from_parent(vehicle.world.faces)
        rows = "".join(f"{a.real:.4f},{a.imag:.4f},{b.real:.4f},{b.imag:.4f}\n" for a, b in walls)
        write_atomically(folder / "truth_walls.csv", "x1,y1,x2,y2\n" + rows)
        content = f"{len(walls)} walls"
    return f"{len(positions) - 2} scans of {content}"
