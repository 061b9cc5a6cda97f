"""Run benchmarks, print each as a Markdown table, and keep the numbers as JSON."""

import argparse
import json
import os
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the peers as for us, and before NumPy loads

Table = dict[str, dict[str, Any]]
PARTS = {
    "paper": "the paper's two examples over 50 plants each, and its second figure",
    "learning": "steps to the optimum, and the cost under noise and loss",
    "robots": "nonlinear robots on their tasks, beside MPC and LQR",
    "vehicles": "vehicles that turn, beside an autopilot and under a reckless pilot",
    "doubts": "what learning gains where the dynamics are badly known, or change",
    "nonlinear": "designs for made-up nonlinear robots, each under attack",
    "picture": "the manual's pictures",
    "hardware": "those robots with lag and differenced velocities, beside LQR",
    "trajectories": "the arm along trajectories, beside their points as setpoints",
    "streams": "streams of single points and of windows, absolute and relative",
    "arms": "arms from their URDFs, against wrong masses and friction",
    "servos": "arms that take positions or velocities, under a policy that jumps from end to end",
    "logs": "controllers from made-up logs, from two heaters' real one, and from a balancer's",
    "steps": "a step on robots' tasks and under full-scale proposals, beside MPC",
    "export": "the exported C on an emulated Cortex-M7, beside TinyMPC's and OSQP's",
    "slowest": "the node's slowest sample in a whole run",
    "latency": "state to command over DDS, and late commands at 1 kHz",
    "load": "memory over long runs",
    "campaign": "the campaign against the guarantee",
    "net": "each robot, region and fault through the public API, to compare two releases",
}


def tables(part: str, arguments: argparse.Namespace, scratch: Path) -> dict[str, Table]:
    def module(name: str) -> Any:
        return import_module(f".{name}", __package__)

    others = module("plants").published(arguments.plants) if arguments.plants else []
    cache = arguments.out / "cache"
    recipes: dict[str, Callable[[], dict[str, Table]]] = {
        "paper": lambda: {"paper": module("learning").paper(arguments.out / "paper.png")},
        "learning": lambda: {"learning": module("learning").robust(others)},
        "robots": lambda: module("robots").robots(arguments.robots),
        "vehicles": lambda: module("vehicles").vehicles(arguments.robots, cache, arguments.only),
        "doubts": lambda: {"doubts": module("doubts").doubts(scratch)},
        "nonlinear": lambda: {"nonlinear": module("nonlinear").nonlinear(arguments.designs)},
        "picture": lambda: {"picture": module("picture").picture(arguments.out / "limit.png")},
        "hardware": lambda: {"hardware": module("hardware").hardware(arguments.robots)},
        "arms": lambda: {"arms": module("arms").arms(scratch)},
        "servos": lambda: {"servos": module("servos").servos(scratch)},
        "logs": lambda: (
            {"logs": module("logs").campaign(arguments.seed)}
            | {"times": module("log_times").log_times(scratch)}
            | module("rigs").rigs(arguments.heaters, arguments.tanks, arguments.robots)
        ),
        "trajectories": lambda: {"trajectories": module("trajectories").trajectories()},
        "streams": lambda: {"streams": module("streams").streams()},
        "steps": lambda: module("steps").steps(arguments.robots, cache, arguments.only),
        "export": lambda: {"export": module("exports").exports(cache, arguments.only, scratch)},
        "slowest": lambda: {
            "slowest": module("slowest").slowest(scratch, arguments.robots, cache, arguments.only)
        },
        "latency": lambda: {
            "latency": module("latency").latency(scratch, arguments.seconds),
            "late commands": module("deadlines").deadlines(scratch, cache, arguments.seconds),
        },
        "load": lambda: {"memory": module("load").memory(scratch, arguments.steps)},
        "campaign": lambda: {
            "campaign": module("campaign").campaign(arguments.runs),
            "exports": module("exported").campaign(max(arguments.runs // 10, 1)),
        },
        "net": lambda: module("net").net(
            arguments.out, arguments.robots, arguments.cases, arguments.against
        ),
    }
    return recipes[part]()


def markdown(table: Table) -> str:
    def cell(value: Any) -> str:
        return "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)

    columns = list(dict.fromkeys(column for row in table.values() for column in row))
    rows = [[name, *(cell(row.get(column)) for column in columns)] for name, row in table.items()]
    return "\n".join(
        f"| {' | '.join(row)} |" for row in [["", *columns], ["---"] * (len(columns) + 1), *rows]
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="./run bench",
        description=__doc__,
        epilog="parts:\n" + "\n".join(f"  {name:14}{text}" for name, text in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all but net")
    parser.add_argument(
        "--plants", type=Path, metavar="DIR", help="also use the JSON plants in DIR"
    )
    parser.add_argument(
        "--robots", type=Path, metavar="DIR", help="also use the parameter files in DIR"
    )
    parser.add_argument("--heaters", type=Path, metavar="FILE", help="a log of a two-heater lab")
    parser.add_argument("--tanks", type=Path, metavar="FILE", help="two runs of cascaded tanks")
    parser.add_argument("--runs", type=int, default=500, help="of the campaign, in each region")
    parser.add_argument("--seed", type=int, default=0, help="of the first made-up log")
    parser.add_argument("--designs", type=int, default=204, help="in nonlinear")
    parser.add_argument("--cases", default="", metavar="REGEX", help="of the net, by their names")
    parser.add_argument("--against", type=Path, metavar="FILE", help="an earlier net_record.json")
    parser.add_argument(
        "--only", metavar="ROBOT", help="the one robot of steps, export, slowest and vehicles"
    )
    parser.add_argument("--seconds", type=float, default=60.0, help="at 1 kHz, in latency")
    parser.add_argument("--steps", type=int, default=1_000_000, help="of each Controller, in load")
    parser.add_argument("--out", type=Path, default=Path("out/bench"), metavar="DIR")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - PARTS.keys():
        parser.error(f"no part is named {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    if arguments.plants and not any(arguments.plants.glob("*.json")):
        parser.error(f"{arguments.plants} holds no .json file; docs/benchmarks.md has the format")
    if not (arguments.seconds >= 1 and arguments.steps >= 10_000):
        parser.error("--seconds must be at least 1, and --steps at least 10000")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts or [part for part in PARTS if part != "net"]:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                results = tables(part, arguments, Path(scratch))
            except ImportError as error:
                print(f"\n## {part}\n\nSkipped: {error}.")
                continue
        (arguments.out / f"{part}.json").write_text(json.dumps(results, indent=2, default=float))
        for title, table in results.items():
            print(f"\n## {title}\n\n{markdown(table)}", flush=True)


if __name__ == "__main__":
    main()
