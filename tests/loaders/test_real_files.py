"""Third-party files, against facts that their publishers state."""

import numpy as np
import pytest
import scipy.io

import tracekit as tk
from examples.kuleuven_nomadic import open_nomadic
from tests.helpers import REAL_FILES


@pytest.mark.parametrize("name", REAL_FILES)
def test_opens_and_replays(real_trace, name):
    trace = real_trace(name)
    assert trace["h"].shape == REAL_FILES[name][2]
    assert tk.replay(trace.isel(tti=[0]), "sus")["rate_bps"].sum() > 0


def test_agoras_simulated_channel_is_flat_and_a_little_clipped(real_trace):
    trace = real_trace("agora")
    h = trace["h"].values
    assert (abs(h.mean(axis=1)) ** 2).mean() / (abs(h) ** 2).mean() > 0.998
    assert trace["clipped_share"].values.mean() == pytest.approx(0.008, rel=0.05)


def test_deepmimo_gains_match_the_files_own_path_loss(real_data):
    """The file's loss is that of the paths added at the carrier."""
    trace = tk.open_trace(real_data / "deepmimo", bs_array=(1, 1, 1), n_rb=1)
    loss_db = scipy.io.loadmat(real_data / "deepmimo/BS1_UE_0-5148.mat")["rx_locs"][:, 4]
    reachable = trace["reachable"].values
    assert reachable.sum() == 1014
    assert not trace["h"].values.ravel()[~reachable].any()
    ours_db = -20 * np.log10(abs(trace["h"].values.ravel()[reachable]))
    assert np.median(abs(ours_db - loss_db[reachable])) < 0.01


def test_kuleuvens_users_correlate_as_published(real_data, real_trace):
    nomadic = open_nomadic(real_data / "kuleuven_nomadic").isel(rb=[50], tti=[0])
    for trace, low, high in [(nomadic, 0.1, 0.6), (real_trace("kuleuven"), 0.83, 0.996)]:
        pairs = tk.analysis.correlation(trace).values[np.triu_indices(trace.sizes["ue"], 1)]
        assert low < pairs.min() < pairs.max() < high
