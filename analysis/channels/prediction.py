"""How well a trace's channel can be foreseen."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from tracekit.analysis.channels.reading import channel_blocks, with_channels
from tracekit.analysis.units import described
from tracekit.base.arrays import Complexes, Floats
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, Natural, Seed, checked
from tracekit.link.csi import CsiModel, turns_of
from tracekit.link.options import Link

_USUAL_HORIZON_TTI = 10


def prediction_error(
    trace: xr.Dataset,
    predictor: Any = "linear",
    *,
    max_horizon_tti: int | None = None,
    period_tti: int = 1,
    nmse_db: float | None = None,
    warmup_tti: int | None = None,
    ignore_phase: bool = False,
    seed: int = 0,
) -> xr.DataArray:
    """Σ‖ĥ − h‖² / Σ‖h‖², where ĥ rests on soundings at least a horizon old: (horizon_tti, ue).

    ``predictor``, ``period_tti`` and ``nmse_db`` are those of the link's CSI; with ``None`` for a
    predictor, the latest sounding stands. The first ``warmup_tti`` TTIs, by default half of the
    trace, are left to learn from. With ``ignore_phase``, each RB's ĥ is first turned to the phase
    of its h, which no beam minds. A user who is never covered has 0. The trace is read once for
    every ``period_tti`` horizons, which by default reach 10 TTIs, or a quarter of the trace.
    """
    trace = with_channels(trace, "Prediction error")
    n_tti, n_ue = trace.sizes["tti"], trace.sizes["ue"]
    usual = max(1, min(_USUAL_HORIZON_TTI, n_tti // 4))
    longest = (
        usual if max_horizon_tti is None else checked("max_horizon_tti", max_horizon_tti, Count)
    )
    period = checked("period_tti", period_tti, Count)
    first_tti = n_tti // 2 if warmup_tti is None else checked("warmup_tti", warmup_tti, Natural)
    first_tti = max(first_tti, longest + period)
    if n_tti < first_tti + period:
        raise TracekitError(
            f"The trace has {n_tti} TTIs, and these horizons and this warm-up need "
            f"{first_tti + period}. Lower max_horizon_tti or warmup_tti."
        )
    sums = np.zeros((2, longest + period, n_ue))  # errors and powers, by age
    for delay_tti in range(1, longest + 1, period):
        link = Link(
            csi_delay_tti=delay_tti,
            csi_period_tti=period,
            csi_nmse_db=nmse_db,
            csi_predictor=predictor,
        )
        frames = itertools.chain.from_iterable(channel_blocks(trace))
        pairs = enumerate(CsiModel(link).paired(frames, checked("seed", seed, Seed)))
        for tti, (h, csi) in itertools.islice(pairs, first_tti, None):
            ages = turns_of(link).age_tti(tti, n_ue)
            sums[:, ages, np.arange(n_ue)] += _error_and_power(h, csi, ignore_phase)
    errors, powers = sums[:, 1 : longest + 1]
    values = np.divide(errors, powers, out=np.zeros_like(errors), where=powers > 0)
    horizons = np.arange(1, longest + 1)
    coords = {
        "horizon_tti": ("horizon_tti", horizons, {"long_name": "horizon, in TTIs", "units": "1"}),
        **trace["ue"].coords,
    }
    by_horizon = xr.DataArray(values, coords, ("horizon_tti", "ue"))
    return described(by_horizon, "prediction error (NMSE)", "1", "prediction_error")


def _error_and_power(h: Complexes, csi: Complexes, ignore_phase: bool) -> Floats:
    """Each (ue,), over the RBs on which both are in coverage."""
    h, csi = h.astype(complex), csi.astype(complex)
    overlap = np.vecdot(csi, h)
    if ignore_phase:
        csi = csi * np.exp(1j * np.angle(overlap))[..., None]
    covered = h.any(axis=2) & csi.any(axis=2)
    return np.array([(np.vecdot(x, x).real * covered).sum(axis=0) for x in (csi - h, h)])
