"""The NR link: block sizes, EESM, TDD, feedback and the carrier's rules."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import tracekit as tk
from tests.helpers import Fixed, gaussian, trace_of
from tests.scripted import Asking
from tracekit.link.eesm import effective_sinr, strongest_layers
from tracekit.link.harq import DECODED, FAILED, GIVEN_UP
from tracekit.phy.transport import coding_of, transport_block_bits
from tracekit.schedulers import BUILT_IN

SLOT_S = 0.5e-3
TABLE = tk.phy.mcs_table()
LEAN = {"control_symbols": 1, "dmrs_res": 12}  # 144 resource elements for data


def flat(snr_db):
    """One antenna. ``snr_db`` is ([tti,] rb, ue)."""
    h = 10 ** (np.asarray(snr_db, float)[..., None] / 20) + 0j
    return on_nr_grid(h)


def on_nr_grid(h):
    return trace_of(h, rb_bandwidth_hz=360e3, tti_duration_s=SLOT_S, tx_power_w=1, noise_w=1)


def nr(carrier=(), **options):
    return tk.Link(rate="nr", carrier=tk.Carrier(**LEAN | dict(carrier)), **options)


def bits(result):
    return np.rint(result["rate_bps"].values * SLOT_S).astype(int)


def size(n_re, mcs=28):
    return transport_block_bits(n_re, coding_of("mcs_table1"))[..., mcs]


@pytest.mark.parametrize(
    ("n_rb", "carrier", "table", "mcs", "expected"),
    [  # from tbs_vectors.csv
        (52, {"control_symbols": 0, "dmrs_res": 6}, 1, 15, 19464),
        (52, {"control_symbols": 0, "dmrs_res": 6, "overhead_res": 12}, 1, 15, 18960),
        (32, {"dmrs_res": 36}, 2, 27, 28680),
        (1, {}, 1, 0, 32),
    ],
)
def test_a_slot_delivers_one_transport_block(n_rb, carrier, table, mcs, expected):
    link = nr(carrier, mcs_table=f"mcs_table{table}")
    result = tk.replay(flat([[50]] * n_rb), Fixed([0] * n_rb, mcs=[mcs]), link=link, n_tti=3)
    assert bits(result).ravel().tolist() == [expected] * 3


def test_the_peak_rate_of_a_layer_is_that_of_ts_38_306():
    """100 MHz at 30 kHz, where 144 of 168 resource elements leave an overhead of 0.143."""
    result = tk.replay(flat([[50]] * 273), "pf", link=nr(mcs_table="mcs_table2"), n_tti=2)
    formula_bps = 8 * 948 / 1024 * 12 * 273 * 28_000 * (1 - 0.14)
    assert result["rate_bps"].mean() == pytest.approx(formula_bps, rel=0.03)


@given(st.lists(st.floats(0, 50), min_size=1, max_size=9), st.floats(1, 150))
def test_eesm_is_its_definition_and_survives_strong_channels(sinr, beta):
    expected = -beta * np.log(np.mean(np.exp(-np.array(sinr) / beta)))
    assert effective_sinr(np.array(sinr), beta) == pytest.approx(expected, abs=1e-9)
    assert effective_sinr(np.array(sinr) + 1e6, beta) == pytest.approx(expected + 1e6)


@given(st.integers(0, 9999))
def test_a_scheduler_keeps_the_rbs_that_brute_force_finds_to_carry_most(seed):
    rng, betas = np.random.default_rng(seed), coding_of("mcs_table1").eesm_beta
    ues, sinr = rng.permuted(np.tile([0, 2, -1], (5, 1)), axis=1), 10 ** rng.uniform(0, 2.5, (5, 3))

    def carried(own):
        effective = -betas * np.log(np.exp(-np.array(own)[:, None] / betas).mean(axis=0))
        return len(own) * TABLE.efficiency[effective >= TABLE.thresholds].max()

    kept = strongest_layers(ues, sinr, TABLE.thresholds, TABLE.efficiency, betas)
    for ue in (0, 2):
        subsets = (one for n in range(5) for one in itertools.combinations(sinr[ues == ue], n + 1))
        assert carried(sinr[kept == ue]) == max(map(carried, subsets))


def first_bler(snr_db, mcs, n_ue=600):
    """Of many users' first blocks, before any outer loop has moved. ``snr_db`` is (rb,)."""
    h = np.sqrt(10 ** (np.asarray(snr_db)[:, None, None] / 10)) * np.eye(8) + 0j
    decision = np.tile(np.arange(8), (len(h), 1))
    link = nr(harq_transmissions=1, bler_target=0.5, power_mode="per_layer", harq_delay_tti=4)
    failed = [
        tk.replay(on_nr_grid(h), Fixed(decision, mcs=[mcs] * 8), link=link, n_tti=4, seed=seed)[
            "new_block_failed"
        ]
        for seed in range(n_ue // 32)
    ]
    return np.mean(failed)


def test_block_errors_follow_the_blocks_size():
    """At MCS 15, 24 RBs fill one largest code block, and 240 RBs ten."""
    at_threshold = TABLE.sinr_db[15]
    tiny, one, ten = (first_bler([at_threshold] * n_rb, 15) for n_rb in (1, 24, 240))
    assert one == pytest.approx(0.1, abs=0.04)
    assert ten == pytest.approx(1 - 0.9**10, abs=0.07)
    assert tiny == pytest.approx(stats.norm.sf(stats.norm.isf(0.1) / 24**0.5), abs=0.06)


def test_a_selective_channel_counts_at_its_effective_sinr():
    """Half of the RBs are so strong that only the others count: γ = weak + β·ln 2."""
    weak = TABLE.thresholds[15] - coding_of("mcs_table1").eesm_beta[15] * np.log(2)
    assert first_bler([10 * np.log10(weak), 60] * 12, 15) == pytest.approx(0.1, abs=0.04)


@pytest.mark.parametrize(("target", "pattern"), [(0.1, None), (0.01, "DDDSU"), (0.3, "DDDSU")])
def test_the_first_transmission_bler_settles_at_its_target(target, pattern):
    trace = tk.synthesize(
        "rayleigh", n_tti=3000, n_rb=4, n_ue=2, n_antenna=2, numerology=1, doppler_hz=60
    )
    link = nr({"tdd_pattern": pattern}, snr_db=12, csi_delay_tti=2, bler_target=target)
    bler = tk.analysis.summarize(tk.replay(trace, "pf", link=link), 500)["bler"]
    assert bler == pytest.approx(target, abs=0.01)


def test_tdd_sends_by_its_pattern_while_traffic_arrives_in_every_slot():
    link = nr({"tdd_pattern": "UDDSU", "special_symbols": 8})
    asking = Asking("pf", lambda observation, decision: observation.tti)
    result = tk.replay(
        flat([[50]] * 4), asking, link=link, traffic=tk.Traffic("constant", 2e7), n_tti=10
    )
    full, special = size(4 * 144), size(4 * (12 * 7 - 12))
    assert result["delivered_bits"].values.ravel().tolist() == [0, full, full, special, 0] * 2
    assert result["rbs_used"].values.tolist() == [0, 4, 4, 4, 0] * 2
    assert (result["arrived_bits"] == 10_000).all()
    assert asking.answers == [0, 1, 2, 3, 6, 7, 8]


def fates_after_a_fade(faded_tti, link, n_tti=16):
    """The TTIs and fates of the block sent in a fade that the scheduler did not see."""
    snr_db = np.full((n_tti, 2, 1), 50)
    snr_db[faded_tti] = -30
    arrivals = np.eye(n_tti, 1, -faded_tti[0], int) * 500
    result = tk.replay(flat(snr_db), Fixed([0, 0], mcs=[20]), link=link, traffic=arrivals)
    fates = result["block_fate"].values[:, 0, 0]
    return {tti: fates[tti] for tti in np.flatnonzero(fates).tolist()}


@pytest.mark.parametrize(
    ("pattern", "sent_tti", "again_tti"),
    [(None, 2, 6), ("DDDSU", 0, 5), ("DDDSU", 1, 5), ("DDDSU", 2, 10), ("DDDS", 1, 8)],
)
def test_feedback_waits_for_an_uplink_slot(pattern, sent_tti, again_tti):
    fates = fates_after_a_fade([sent_tti], nr({"tdd_pattern": pattern}))
    assert fates == {sent_tti: FAILED, again_tti: DECODED}


def test_the_outer_loop_learns_only_from_feedback():
    snr_db = np.full((8, 1, 1), 50)
    snr_db[0] = -30
    link = nr(harq_transmissions=1, harq_delay_tti=5)
    result = tk.replay(flat(snr_db), Fixed([0], mcs=[20]), link=link, detail=True)
    assert result["mcs"].values.ravel()[:6].tolist() == [20] * 5 + [19]


def test_two_attempts_3_db_short_decode_together_and_a_reused_process_starts_afresh():
    """An abandoned block's energy must not help the next one in its process."""
    trace = flat([[TABLE.sinr_db[20] - 2.5]] * 20)
    arrivals = np.zeros((12, 1), int)
    arrivals[[0, 6]] = 100
    for attempts, expected in (2, [FAILED, DECODED]), (1, [GIVEN_UP]):
        link = nr(harq_transmissions=attempts, harq_delay_tti=2, bler_target=0.99)
        result = tk.replay(trace, Fixed([0] * 20, mcs=[20]), link=link, traffic=arrivals, n_tti=12)
        fates = result["block_fate"].values[:, 0, 0]
        assert fates[fates > 0].tolist() == expected * 2


@pytest.mark.parametrize(
    ("n_rb", "special_symbols", "n_attempt"), [(1, 13, 2), (1, 8, 3), (2, 8, 3), (20, 8, 3)]
)
def test_a_block_from_a_full_slot_is_repeated_in_parts_in_special_ones(
    n_rb, special_symbols, n_attempt
):
    """It needs two thirds of its symbols. A slot of 13 symbols holds 92%, and one of 8 half."""
    snr_db = np.full((12, n_rb, 1), 60)
    snr_db[0] = -30
    link = nr({"tdd_pattern": "D" + "S" * 11, "special_symbols": special_symbols})
    arrivals = np.eye(12, 1, dtype=int) * 20
    result = tk.replay(flat(snr_db), Fixed([0] * n_rb, mcs=[8]), link=link, traffic=arrivals)
    fates = result["block_fate"].values[:, 0, 0]
    assert fates[fates > 0].tolist() == [FAILED] * (n_attempt - 1) + [DECODED]


@pytest.mark.parametrize("traffic", [None, tk.Traffic("constant", 1e7)])
def test_a_user_without_a_free_process_stalls_and_leaves_its_rbs_to_others(traffic):
    link = nr(harq_delay_tti=20)
    result = tk.replay(
        flat([[50, 10]]), "max-rate", link=link, traffic=traffic, n_tti=40, detail=True
    )
    assert result["scheduled"].values[:, 0].argmax(axis=1).tolist() == ([0] * 16 + [1] * 4) * 2
    assert bits(result)[:, 0].sum() == 32 * size(144)
    if traffic:
        total = result.sum("tti")
        left = total["arrived_bits"] - total["delivered_bits"] - result["backlog_bits"][-1]
        assert not left.any()


@pytest.mark.parametrize("name", ["pf", "round-robin", "sus"])
@pytest.mark.parametrize(("rbg_size", "pattern", "res"), [(1, None, 144), (4, "SU", 96)])
def test_the_grant_is_the_least_that_holds_the_backlog(name, rbg_size, pattern, res):
    sizes = size(res * np.arange(0, 61, rbg_size))
    backlogs = (np.unique(sizes)[1:-1, None] + [-1, 0, 1]).ravel()
    arrivals = np.outer(backlogs, [1, 0]).reshape(-1, 1) * [1, 0]
    link = nr({"rbg_size": rbg_size, "tdd_pattern": pattern})
    trace = on_nr_grid(np.tile(300 * np.eye(2) + 0j, (60, 1, 1)))
    result = tk.replay(trace, name, link=link, traffic=arrivals, n_tti=len(arrivals))
    least = [rbg_size * np.flatnonzero(sizes >= backlog)[0] for backlog in backlogs]
    assert result["rbs_used"].values[::2].tolist() == least
    assert not result["backlog_bits"].any()


@pytest.mark.parametrize("name", ["pf", "round-robin", "sus"])
def test_a_grant_allows_for_the_outer_loops_margin(name):
    """Ten unforeseen fades cost 4.5 dB of margin. The packets that follow must still go whole."""
    snr_db, arrivals = np.full((60, 30, 1), 14), np.zeros((60, 1), int)
    snr_db[1:20:2], arrivals[1:20:2], arrivals[30::5] = -30, 100, 3000
    link = nr(csi_delay_tti=1, harq_transmissions=1)
    trace = on_nr_grid(10 ** (snr_db[..., None] / 20) * np.array([1, 0j]))
    result = tk.replay(trace, name, link=link, traffic=arrivals, detail=True).isel(ue=0)
    mcs, n_rb = result["mcs"].values[30], result["rbs_used"].values[30]
    assert mcs <= TABLE.highest_mcs(10**1.4) - 4
    assert size(144 * (n_rb - 1), mcs) < 3000 <= size(144 * n_rb, mcs)
    assert not result["unsent_bits"][30:].any()


@pytest.mark.parametrize(
    ("name", "rbg_size"),
    [("max-rate", 1), ("max-weight", 1), ("pf", 1), ("pf", 2), ("gpf", 1), ("pf-ascent", 1)],
)
def test_with_full_buffers_a_user_counts_for_what_its_margin_leaves(name, rbg_size):
    """Both report 14 dB, but the first user's blocks meet 2 dB."""
    snr_db = np.full((1500, 2, 2), 14)
    snr_db[1::2, :, 0] = 2
    trace = on_nr_grid(10 ** (snr_db[..., None] / 20) + 0j)
    link = nr({"tdd_pattern": "UD", "rbg_size": rbg_size}, csi_delay_tti=1)
    share = tk.replay(trace, name, link=link, detail=True)["scheduled"][901::2, :, 0].mean()
    # PF shares time equally on a still channel (Kelly, 1997). The others want the most bits.
    assert share == pytest.approx(0 if name.startswith("max") else 0.5, abs=0.06)


@pytest.mark.parametrize("name", ["pf", "gpf"])
def test_a_margin_is_taken_off_once(name):
    """Blocks meet 6 dB less than was reported, so the margin settles there."""
    snr_db, seen = np.full((1500, 1, 1), 14), []
    snr_db[1::2] = 8

    class Spy(type(tk.scheduler(name))):
        def decide(self, observation):
            seen.append(observation)
            return super().decide(observation)

    link = nr({"tdd_pattern": "UD"}, csi_delay_tti=1)
    sent = tk.replay(flat(snr_db), Spy(), link=link, detail=True)["mcs"].values[1::2, 0]
    assert all(one.mcs.item() == TABLE.highest_mcs(10**1.4) for one in seen)
    is_new = sent >= 0
    assert np.median(sent[is_new][300:]) == pytest.approx(TABLE.highest_mcs(10**0.8), abs=1)
    planned = np.array([one.efficiency.item() for one in seen[1:]])  # asked for after the replay
    np.testing.assert_allclose(planned[is_new], seen[0].cell.rates.levels.efficiency[sent[is_new]])


def test_no_margin_puts_a_user_out_of_reach_for_good():
    snr_db = np.full((40, 1, 1), TABLE.sinr_db[1])
    snr_db[1:20:2] = -30
    link, traffic = nr(csi_delay_tti=1, harq_transmissions=1), tk.Traffic("constant", 2e3)
    assert tk.replay(flat(snr_db), "pf", link=link, traffic=traffic)["new_block"][30:].all()


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([None, "DDDSU", "DSUU", "UD"]), st.integers(1, 3))
def test_no_bit_is_lost_or_sent_beyond_capacity(seed, pattern, hold_tti):
    trace, traffic = (
        on_nr_grid(3 * gaussian((60, 3, 3, 2), seed)),
        tk.Traffic("poisson", 1e6, packet_bits=300),
    )
    link = nr({"tdd_pattern": pattern}, csi_delay_tti=1)
    scheduler = tk.scheduler("sus", hold_tti=hold_tti)
    result = tk.replay(trace, scheduler, link=link, traffic=traffic, seed=seed, detail=True)
    total = result.cumsum("tti")
    gone = total["delivered_bits"].values + total["dropped_bits"].values
    np.testing.assert_array_equal(total["arrived_bits"].values - gone, result["backlog_bits"])
    capacity = 144 * np.log2(1 + result["sinr"]).sum("rb").values.cumsum(axis=0)
    assert (total["delivered_bits"].values <= capacity).all()
    waits = tk.analysis.delay_distribution(result)
    assert waits.sum() == result["delivered_bits"].sum()


@pytest.mark.parametrize("name", ["drs", "slice-projection"])
def test_a_slice_keeps_its_sla_under_tdd(name):
    trace = on_nr_grid(100 * gaussian((30, 4, 4)))
    link, slices = nr({"tdd_pattern": "DDSUU"}), [tk.Slice("a", range(4), 2e7)]
    result = tk.replay(trace, tk.scheduler(name, max_layers=2), link=link, slices=slices, n_tti=50)
    assert 1 <= tk.analysis.sla_attainment(result)[-1] < 1.05


def test_r3_keeps_its_guarantee_under_tdd_where_no_uplink_slot_counts_as_a_miss():
    trace = on_nr_grid(30 * gaussian((8, 3, 4)))
    r3 = tk.scheduler("r3", qos_bps=1e6, rbg_size=1, near_rt_candidates=64, rt_candidates=8)
    result = tk.replay(trace, r3, link=nr({"tdd_pattern": "DDSUU"}), n_tti=300).sel(
        tti=slice(200, None)
    )
    assert result["guaranteed"].all()
    assert result["qos_violated"].mean() < 0.02
    assert (result["rate_bps"].mean("tti") >= 1e6).all()


def test_uplink_slots_are_no_saving_of_rbs():
    link = nr({"tdd_pattern": "DSUUU"})
    result = tk.replay(flat([[50]] * 4), Fixed([0, 0, 0, -1]), link=link, n_tti=7)
    for part in (result, result.isel(tti=slice(1, None))):
        assert tk.analysis.rbs_saved(part) == pytest.approx(0.25)


KEEP_RULES = {"pf", "max-rate", "round-robin", "sus", "m-lwdf", "exp-pf", "max-weight", "wmmse"}
KEEP_RULES |= {"coordinated", "reuse"}


@pytest.mark.parametrize(
    "name", [name for name, one in BUILT_IN.items() if one.system == "downlink"]
)
def test_every_scheduler_keeps_the_carriers_rules_or_is_refused_by_name(name):
    trace = on_nr_grid(10 * gaussian((40, 11, 7, 3)))
    link = nr({"rbg_size": 3, "max_ues_per_tti": 2})
    if name not in KEEP_RULES:
        with pytest.raises(tk.TracekitError, match=f"{name} cannot keep the carrier's rbg_size=3"):
            tk.replay(trace, name, link=link)
        return
    for traffic in (None, tk.Traffic("poisson", 4e5, packet_bits=300)):
        result = tk.replay(trace, name, link=link, traffic=traffic, detail=True)
        scheduled = result["scheduled"].values
        np.testing.assert_array_equal(scheduled, scheduled[:, np.arange(11) // 3 * 3])
        assert scheduled.any(axis=1).sum(axis=1).max() == 2
        assert result["rate_bps"].any("tti").all()


@pytest.mark.parametrize(
    ("ues", "message"),
    [
        ([[0, 1], [1, 0], [2, -1], [2, 0]], "RB 3 has others than RB 2"),
        ([[0, 1], [0, -1], [2, -1], [2, -1]], "RB 1 has others than RB 0"),
        ([[0, 1], [1, 0], [2, -1], [-1, 2]], "max_ues_per_tti is 2, but 3"),
    ],
)
def test_the_referee_enforces_the_rules(ues, message):
    link = nr({"rbg_size": 2, "max_ues_per_tti": 2})
    with pytest.raises(tk.TracekitError, match=message):
        tk.replay(on_nr_grid(gaussian((4, 3, 2))), Fixed(ues), link=link)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tdd_pattern": "UU"}, "no downlink slot"),
        ({"tdd_pattern": "SU", "special_symbols": 0}, "no downlink slot"),
        ({"tdd_pattern": "DD"}, "HARQ feedback"),
        ({"tdd_pattern": "dddsu"}, "capital D, S or U"),
        ({"tdd_pattern": ""}, "capital D, S or U"),
        ({"rbg_size": 10**20}, "275"),
        ({"control_symbols": 14}, "no room for data in a slot"),
        ({"dmrs_res": 100, "overhead_res": 44}, "no room for data in a slot"),
        ({"tdd_pattern": "DSU", "special_symbols": 3}, "special slot of 3 symbols"),
        ({"tdd_pattern": "DU", "special_symbols": 6}, "has no S"),
    ],
)
def test_a_carrier_that_cannot_work_is_refused(options, message):
    with pytest.raises(tk.TracekitError, match=message):
        tk.Carrier(**options)


def test_a_link_that_cannot_use_its_carrier_is_refused():
    with pytest.raises(tk.TracekitError, match="needs rate='nr'"):
        tk.Link(carrier=tk.Carrier())
    with pytest.raises(tk.TracekitError, match="by an MCS table"):
        tk.Link(rate="nr", mcs_table="cqi_table1")


def test_a_trace_off_the_nr_grid_is_played_as_slots_with_a_warning():
    trace = trace_of(
        [[[300j]]], rb_bandwidth_hz=360e3, tti_duration_s=1e-3, tx_power_w=1, noise_w=1
    )
    with pytest.warns(UserWarning, match="0.5 times this trace's bandwidth"):
        result = tk.replay(trace, "pf", link=nr())
    assert result["rate_bps"].item() * 1e-3 == pytest.approx(size(144))


def test_a_study_and_the_command_take_a_carrier(cli):
    study = {
        "trace": {"model": "rayleigh", "n_rb": 2, "n_ue": 1, "doppler_hz": 0},
        "link": {"rate": "nr", "snr_db": 60, "carrier": {"dmrs_res": 0}},
        "grid": {"link.carrier.tdd_pattern": ["none", "DU"]},
        "schedulers": ["pf"],
        "n_tti": 2,
    }
    rates_bps = tk.sweep(study, workers=1)["rate_bps"].values.ravel()
    np.testing.assert_allclose(rates_bps, size(2 * 144) * np.array([1e3, 500]))
    trace, flags = "synthetic:rayleigh,n_tti=2,n_rb=2", ["--link", "carrier.tdd_pattern=DU"]
    assert cli("replay", trace, "-s", "pf", "--rate", "nr", *flags, "--out", "out")[0] == 0
    assert tk.open_result("out/pf.nc")["rbs_used"].values.tolist() == [2, 0]
