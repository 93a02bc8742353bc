"""Decision times on the CPU and on the GPU, transfers included, where there is one."""

import tracekit as tk
from benchmarks.measure import show, show_times
from benchmarks.networks import PAPER_LINK, paper_slices
from tracekit.gpu.device import require_device

CASES = [
    ("gpf", "mcs", {"n_tti": 2000}, {}),
    ("drs-parallel", "clustered", {"n_tti": 200}, {"link": PAPER_LINK, "slices": paper_slices()}),
    ("r3", "rician", {"n_tti": 200, "n_rb": 100, "rician_k_db": 15}, {}),
    ("hbf-online", "mmwave", {"n_tti": 40}, {}),
    ("jfcs", "multi-ru", {"n_tti": 2000}, {}),
]


def main() -> None:
    backends = ["cpu", "gpu"]
    try:
        require_device()
    except tk.TracekitError as error:
        show("gpu", f"skipped: {error}")
        backends.pop()
    for name, model, sizes, run in CASES:
        for backend in backends:
            result = tk.replay(
                tk.synthesize(model, **sizes), name, backend=backend, progress=False, **run
            )
            show_times(f"{name} on the {backend}", result["decision_time_s"][5:])
