"""Warnings for options of the link that a referee has no use for."""

import warnings

from tracekit.engine.contract import Cell
from tracekit.engine.scheduler import IdleOptionWarning
from tracekit.link.options import Link

UPLINK_OPTIONS = ("rf_chains", "matched_beams", "bs_beams", "ue_beams", "block_rbs")
_HARQ_OPTIONS = ("bler_target", "harq_transmissions", "harq_delay_tti")
_TABLE_OPTIONS = ("mcs_table", "sinr_thresholds_db")


def warn_if_link_set(link: Link, option: str, reason: str) -> None:
    if (value := getattr(link, option)) != Link.model_fields[option].default:
        complaint = f"Link: {option}={value!r} has no effect, as {reason}. Leave it out."
        warnings.warn(complaint, IdleOptionWarning, stacklevel=2)


def warn_of_idle_rate_options(cell: Cell) -> None:
    link = cell.link
    for option in () if cell.rates.has_harq else _HARQ_OPTIONS:
        warn_if_link_set(link, option, f"rate={link.rate!r} has no transport blocks")
    for option in () if cell.rates.stepped else _TABLE_OPTIONS:
        warn_if_link_set(link, option, f"rate={link.rate!r} has no levels")
