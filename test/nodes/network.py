"""The solver on another host, under loss and a partition.

Both hosts are network namespaces made here and joined by one cable, so nothing leaves the machine.
That takes root, `ip` and `nft`.
"""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.plants import paper_2d

# The name, the percentage of packets lost each way, and how often to learn from the start.
PHASES = (("healthy", 0, 1), ("20 % loss", 20, 5), ("partition", 100, 1), ("healed", 0, 1))


def obstacle() -> str:
    """Say why this cannot run here, or nothing."""
    if not (shutil.which("ip") and shutil.which("nft")):
        return "it needs iproute2 and nftables"
    probe = subprocess.run(
        ["unshare", "--net", "nft", "add", "table", "inet", "t"], capture_output=True
    )
    return "it needs the right to make network namespaces" if probe.returncode else ""


def _run(command: str, **options: Any) -> None:
    subprocess.run(command.split(), check=True, **options)


@contextmanager
def two_hosts() -> Iterator[tuple[str, str]]:
    hosts = f"cadp-robot-{os.getpid()}", f"cadp-solver-{os.getpid()}"
    with ExitStack() as stack:
        for host in hosts:
            _run(f"ip netns add {host}")
            stack.callback(_run, f"ip netns delete {host}")
        _run(f"ip link add cable netns {hosts[0]} type veth peer name cable netns {hosts[1]}")
        for number, host in enumerate(hosts, 1):
            for setting in (
                f"addr add 192.0.2.{number}/24 dev cable",
                "link set lo up",
                "link set cable up",
                "route add 224.0.0.0/4 dev cable",
            ):
                _run(f"ip -n {host} {setting}")
        yield hosts


def lose(percent: int) -> None:
    """Drop this share of the packets on the cable of this process's own host, both ways."""
    rule = f"numgen random mod 100 < {percent} drop" if percent < 100 else "drop"
    chains = "".join(
        f'chain {hook} {{ type filter hook {hook} priority 0; {side} "cable" {rule}; }}\n'
        for hook, side in (("prerouting", "iifname"), ("postrouting", "oifname"))
    )
    _run(
        "nft -f -",
        input=f"table inet cadp\ndelete table inet cadp\ntable inet cadp {{\n{chains}}}\n".encode(),
    )


def network(folder: Path) -> dict[str, Any]:
    with two_hosts() as (robot, solver):
        command = ["ip", "netns", "exec", robot, sys.executable, __file__, str(folder), solver]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        done = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment)
    return json.loads(done.stdout)


def _on_robot(folder: Path, solver: str) -> dict[str, Any]:
    """Each round starts from a reset, so that only the solver can bring the gain back."""
    from std_srvs.srv import Trigger

    from benchmarks.rig import Driven, Rig

    # Without shared memory, which would carry the traffic past the cable.
    wired = ["env", "ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4"]
    rows = {}
    with closing(Rig(folder)) as rig:
        rig.start("server", prefix=["ip", "netns", "exec", solver, *wired])
        driven = Driven(rig, paper_2d(np.random.default_rng(2)), prefix=wired)
        for phase, loss, rounds in PHASES:
            lose(loss)
            before = len(driven.commands)
            for _ in range(rounds):
                if phase != "healed":
                    rig.call(Trigger, "cadp_controller/reset_learning")
                    rig.until(lambda: driven.gain_error > 0.1)
                if loss == 100:
                    driven.run_until(lambda: driven.status.solver in ("timeout", "absent"))
                else:
                    driven.run_until(lambda: driven.gain_error < 0.01, 120)
            rows[phase] = {
                "steps": (len(driven.commands) - before) / rounds,
                "gain error": driven.gain_error,
                "solver": driven.status.solver,
                "limits broken": driven.violations,
            }
    return rows


if __name__ == "__main__":
    print(json.dumps(_on_robot(Path(sys.argv[1]), sys.argv[2])))
