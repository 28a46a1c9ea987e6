import argparse

from . import described, memory, speed
from .servers import Bench

parser = argparse.ArgumentParser(
    prog="tests/bench/run.sh", description="Needs two idle cores. All traffic stays on loopback.")
parser.add_argument("parts", nargs="*", metavar="PART",
                    help="speed, described, memory or soak (default: all, about half an hour)")
parser.add_argument("--rounds", type=int, default=15, help="of speed and described (default 15)")
parser.add_argument("--only", action="append", default=[], metavar="TEXT",
                    help="of speed: only the work whose name holds TEXT")
parser.add_argument("--minutes", type=int, default=10, help="of soak (default 10)")
options = parser.parse_args()

parts = {
    "speed": lambda bench: speed.measure(bench, options.rounds, options.only),
    "described": lambda bench: described.measure(bench, options.rounds),
    "memory": memory.measure,
    "soak": lambda bench: memory.soak(bench, options.minutes),
}
if not set(options.parts) <= set(parts) or options.rounds < 2:
    parser.error("the parts are speed, described, memory and soak; two rounds are the least")

for part in options.parts or parts:
    with Bench() as started:
        parts[part](started)
