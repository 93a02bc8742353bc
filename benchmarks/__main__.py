"""``python -m benchmarks [NAME | NAME.PART] ...``; a part is a function, such as ``fair.speed``."""

import importlib
import pkgutil
import sys
from pathlib import Path

from benchmarks.measure import machine

NAMES = [
    module.name.removeprefix("bench_")
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if module.name.startswith("bench_")
]


def main(requests: list[str]) -> None:
    if unknown := {request.partition(".")[0] for request in requests} - set(NAMES):
        sys.exit(f"Unknown benchmark {unknown.pop()!r}. Choose from: {', '.join(NAMES)}.")
    print(machine())
    for request in requests or NAMES:
        name, _, part = request.partition(".")
        module = importlib.import_module(f"benchmarks.bench_{name}")
        print(f"\n{request}: {module.__doc__}")
        getattr(module, part or "main")()


if __name__ == "__main__":
    main(sys.argv[1:])
