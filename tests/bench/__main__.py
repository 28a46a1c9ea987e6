import argparse

from . import memory, speed
from .servers import Bench

parser = argparse.ArgumentParser(
    prog="tests/bench/run.sh", description="Needs two idle cores. All traffic stays on loopback.")
parser.add_argument("parts", nargs="*", metavar="PART",
                    help="speed, memory or soak (default: all three, about half an hour)")
parser.add_argument("--rounds", type=int, default=15, help="of speed (default 15)")
parser.add_argument("--only", action="append", default=[], metavar="TEXT",
                    help="of speed: only the work whose name holds TEXT")
parser.add_argument("--minutes", type=int, default=10, help="of soak (default 10)")
options = parser.parse_args()

parts = {
    "speed": lambda bench: speed.measure(bench, options.rounds, options.only),
    "memory": memory.measure,
    "soak": lambda bench: memory.soak(bench, options.minutes),
}
if not set(options.parts) <= set(parts) or options.rounds < 2:
    parser.error("the parts are speed, memory and soak, and there must be two rounds or more")

for part in options.parts or parts:
    with Bench() as started:
        parts[part](started)
