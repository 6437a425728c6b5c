"""The guest's side of the lab: runs scenarios and prints their results."""

import subprocess
import sys
import time
import traceback
from pathlib import Path
from typing import NamedTuple

from .network import Network
from .scenarios import SCENARIOS
from .system import run

LOGS = Path("/tmp/lab")
WELCOME = """
The routers are the namespaces r1 to r10, the customer's hosts ce1 and ce10. Try:
  ip netns exec ce1 ping 198.51.100.2
  ip netns exec r4 seam show routes
  vtysh -N r1
Leaving this shell ends the lab.
"""
EVIDENCE = """
ip -brief address; ip route show table all; ip -6 route show table all; ip -M route
vtysh -N $0 -c 'show ip route vrf all' -c 'show ipv6 route vrf all' -c 'show mpls table' \\
    -c 'show bgp summary' -c 'show bgp all detail'
"""
BORDER_EVIDENCE = """
for table in interfaces neighbors routes labels sids policies drops fpm bfd bgp/peers bgp/routes; do
    seam show $table
done
"""


class Result(NamedTuple):
    """How a scenario went."""

    name: str
    passed: bool
    seconds: float
    notes: list[str]


def keep_evidence(network: Network) -> None:
    """Writes the tables of the PEs and borders beside their logs."""
    for node in (1, *network.seam, 10):
        namespace = network.nodes[node]
        script = EVIDENCE + (BORDER_EVIDENCE if node in network.seam else "")
        with namespace.entered(), (network.directory / namespace.name / "tables").open("w") as file:
            subprocess.run(
                ["sh", "-c", script, namespace.name], stdout=file, stderr=file, check=False
            )


def hand_over_logs() -> None:
    """Writes the logs to the disk that the host reads when the guest has ended."""
    run(f"tar -cf /dev/vdc -C {LOGS} .")


def run_scenario(name: str, *, explore: bool) -> Result:
    """Builds a scenario's network, checks it, and takes it down."""
    print(f"{name} ...")
    network, started = Network(LOGS / name), time.monotonic()
    try:
        passed, notes = True, SCENARIOS[name](network)
    except Exception as error:  # noqa: BLE001 - whatever went wrong, the other scenarios still run
        traceback.print_exc()
        keep_evidence(network)
        passed, notes = False, str(error).splitlines()[:1]
    seconds = time.monotonic() - started
    print(f"{name} {'passed' if passed else 'FAILED'} after {seconds:.0f} s", *notes, sep="\n  ")
    if explore:
        print(WELCOME)
        subprocess.run(["bash", "-i"], cwd=network.directory, check=False)
    network.destroy()
    hand_over_logs()
    return Result(name, passed, seconds, notes)


def main() -> None:
    """Takes the arguments of `scripts/lab`, which has checked them."""
    explore = sys.argv[1] == "up"
    results = [run_scenario(name, explore=explore) for name in sys.argv[1 + explore :]]
    print(f"\n{'SCENARIO':22}{'RESULT':8}{'TIME':>6}  NOTES")
    for name, passed, seconds, notes in results:
        text = ("\n" + " " * 38).join(notes)
        print(f"{name:22}{'pass' if passed else 'FAIL':8}{seconds:4.0f} s  {text}")
    if all(result.passed for result in results):
        (LOGS / "passed").touch()
        hand_over_logs()


if __name__ == "__main__":
    main()
