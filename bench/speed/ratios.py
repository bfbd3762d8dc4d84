"""dopt against its peers, taking turns in one run: python -m bench ratios [word in a name ...]"""

import sys
import time

import dopt
from bench.harness.cases import CASES
from bench.harness.timing import print_header, print_row, race


def measure(case):
    answers = {}
    sides = [lambda: answers.update(ours=case.ours()), lambda: answers.update(peer=case.peer())]
    ours, theirs, overhead = race([*sides, case.overhead], case.rounds, time.process_time)
    case.check(answers["ours"], answers["peer"])
    return (ours - overhead) / case.calls * 1e6, theirs / case.calls * 1e6


if __name__ == "__main__":
    print(dopt.build_info())
    print_header("job", "dopt, µs", "peer", "peer, µs", "times faster", "target")
    for name, (peer, target, build) in CASES.items():
        if len(sys.argv) == 1 or any(word in name for word in sys.argv[1:]):
            ours, theirs = measure(build())
            print_row(name, f"{ours:,.2f}", peer, f"{theirs:,.2f}", f"{theirs / ours:,.1f}", target)
