"""The page on a trace."""

import itertools
from pathlib import Path

import numpy as np
import xarray as xr

from tracekit.analysis.channels import clusters, coherence, correlations, gains, grouping, spatial
from tracekit.analysis.channels.health import health_check
from tracekit.analysis.plots.labelled import plot_curve, plot_distribution, plot_map
from tracekit.analysis.plots.traces import plot_groups, plot_health
from tracekit.analysis.reports.page import Page
from tracekit.analysis.units import described
from tracekit.base.errors import abridged
from tracekit.trace.dataset import checked_trace, facts_of
from tracekit.trace.pace import pace_remark

_MAX_UES = 500
_LEAST_SILHOUETTE = 0.1
_MAX_FACTORISED = 2000  # channel matrices


def describe_trace(page: Page, trace: xr.Dataset, n_tti: int) -> None:
    trace = checked_trace(trace)
    name = Path(trace.attrs.get("source", "")).name
    page.title = f"Trace {name}" if name else f"A trace of {trace.attrs['origin']} origin"
    page.facts(facts_of(trace))
    health = health_check(trace)
    if remark := pace_remark(trace):
        page.text(remark)
    _health(page, health)

    heard = np.flatnonzero(~health["silent_user"].values)
    if not len(heard):
        page.text("No user is ever covered, so there is nothing more to show.")
        return
    kept = heard[np.unique(np.linspace(0, len(heard) - 1, _MAX_UES).round().astype(int))]
    part = trace.isel(tti=slice(n_tti), ue=kept if len(kept) < trace.sizes["ue"] else slice(None))
    if part.sizes["tti"] < trace.sizes["tti"]:
        page.text(f"The figures below use the first {n_tti} TTIs.")
    if len(kept) < trace.sizes["ue"]:
        page.text(f"The figures below use {len(kept)} users, spread over those with coverage.")
    if "mcs" in part:
        _mcs(page, described(part["mcs"], "highest MCS index", "1"))
        return
    _strength(page, part)
    _change(page, part)
    if len(kept) > 1:
        _separation(page, part)


def _health(page: Page, health: xr.Dataset) -> None:
    page.heading("Health")
    faults = {}
    for name, mask in health.data_vars.items():
        places = itertools.product(*(mask[dim].values for dim in mask.dims))
        found = ["/".join(map(str, at)) for at in itertools.compress(places, mask.values.ravel())]
        faults[f"{str(name).replace('_', ' ')}s"] = abridged(found, 20) or "none"
    page.facts(faults)
    if any(mask.any() for mask in health.data_vars.values()):
        page.figure("Where the faults lie.", lambda ax: plot_health(health, ax))


def _mcs(page: Page, mcs: xr.DataArray) -> None:
    page.heading("MCS")
    page.figure(
        "The highest MCS over all users, RBs and TTIs; −1 is out of coverage.",
        lambda ax: plot_distribution(mcs, ax),
    )
    page.figure(
        "Its mean in coverage. Even rows leave a scheduler little to gain from frequency.",
        lambda ax: plot_map(mcs.where(mcs >= 0).mean("tti", keep_attrs=True).T, ax),
    )


def _strength(page: Page, trace: xr.Dataset) -> None:
    page.heading("Strength and direction")
    own_budget = "tx_power_w" in trace.attrs and "noise_w" in trace.attrs
    budget = "the trace's own budget" if own_budget else "an assumed mean of 20 dB"
    page.figure(
        f"Each user's SNR alone on an RB, under {budget}.",
        lambda ax: plot_distribution(gains.user_snr(trace), ax),
    )
    page.figure(
        "Channel hardening: near 0, gains hardly fade, and there is little to win by timing.",
        lambda ax: plot_distribution(gains.channel_hardening(trace), ax),
    )
    page.figure(
        "Where each user's power comes from, if the antennas form a line at half a wavelength.",
        lambda ax: plot_map(spatial.angular_spectrum(trace), ax),
    )


def _change(page: Page, trace: xr.Dataset) -> None:
    page.heading("Coherence")
    measured = trace.attrs["origin"] == "measured" and trace.sizes["antenna"] > 1
    note = " Phase and timing offsets common to all antennas are ignored." * measured
    page.figure(
        f"Over time. The coherence time is where this falls to 0.5.{note}",
        lambda ax: plot_curve(coherence.autocorrelation(trace, "tti", 100, measured), ax=ax),
    )
    page.figure(
        f"Over frequency. The coherence bandwidth is where this falls to 0.5.{note}",
        lambda ax: plot_curve(coherence.autocorrelation(trace, "rb", 300, measured), ax=ax),
    )


def _separation(page: Page, trace: xr.Dataset) -> None:
    page.heading("Correlation and grouping")
    pairs = correlations.correlation(trace)
    found = clusters.cluster_users(pairs)
    is_clear = found.silhouette > _LEAST_SILHOUETTE
    count = found.max().item() + 1 if is_clear else "no clear division"
    facts = {
        "groups at a threshold of 0.5": f"{grouping.group_users(pairs).max().item() + 1}; no "
        f"grouping has fewer than {grouping.group_lower_bound(pairs).item()}",
        "clusters found": f"{count}, with a silhouette of {found.silhouette:.2f}",
    }
    if (
        "cluster" in found.coords and found.max() >= 0
    ):  # not that of moving users, which changes over time
        facts["match with the known clusters"] = f"{clusters.cluster_score(found).item():.2f} of 1"
    page.facts(facts)
    page.figure(
        "Mean correlation. Users who correlate strongly should not share an RB.",
        lambda ax: plot_groups(pairs, found, ax),
    )
    few = trace.isel(tti=slice(max(1, _MAX_FACTORISED // trace.sizes["rb"])))
    page.figure(
        "About how many users an RB can separate.",
        lambda ax: plot_distribution(spatial.effective_rank(few).where(lambda rank: rank > 0), ax),
    )
    page.figure(
        "How long groups made at a threshold of 0.5 stay free of conflicts.",
        lambda ax: plot_curve(grouping.group_validity(trace), ax=ax),
    )
    page.figure(
        "A low threshold leaves layers unused; a high one lets in users who cancel each other.",
        lambda ax: plot_curve(grouping.threshold_effect(few)["zf_efficiency"], ax=ax),
    )
