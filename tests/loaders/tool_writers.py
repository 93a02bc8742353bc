"""Files as PyTorch, Octave and the simulators write them, made without those tools.

Expected responses are closed forms: a path that is late by d / (n_rb · spacing) turns each RB by a
d-th root of unity more than the one before, so a set of such paths is a discrete Fourier transform.
"""

import collections
import io
import json
import pickle
import re
import zipfile

import h5py
import numpy as np
import scipy.io

from tests.helpers import gaussian
from tests.loaders.writers import SEEN, SEEN_DIMS, Case, H, cell_of

N_RB, SPACING_HZ = 5, 360e3
BAND = {"n_rb": N_RB, "rb_bandwidth_hz": SPACING_HZ}
DOWNLINK = {"direction": "downlink"}
FULL = gaussian((3, 7, N_RB, 4, 6, 2))  # tti, ru, rb, ue, antenna, ue_antenna


# Stand-ins that pickle as PyTorch's own do.
class ComplexFloatStorage: ...


class FloatStorage: ...


def _rebuild_tensor_v2(*arguments): ...


class Tensor:
    """A view of a flat storage; by default, of one that holds the values transposed."""

    def __init__(self, values, storage=None, offset=0, strides=None, **flags):
        values = np.asfortranarray(values, "c8" if np.iscomplexobj(values) else "f4")
        self.storage = values.ravel("F") if storage is None else storage
        strides = strides or tuple(step // values.itemsize for step in values.strides)
        self.layout = offset, values.shape, strides, False, collections.OrderedDict()
        self.flags = [flags] if flags else []

    def __reduce__(self):
        return _rebuild_tensor_v2, (_Storage(self.storage), *self.layout, *self.flags)


_Storage = collections.namedtuple("_Storage", "values")


def torch_save(path, content, protocol=2):
    storages = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, one):
            if not isinstance(one, _Storage):
                return None
            storages.append(one.values)
            kind = ComplexFloatStorage if one.values.dtype.kind == "c" else FloatStorage
            return "storage", kind, str(len(storages) - 1), "cuda:0", one.values.size

    Pickler(index := io.BytesIO(), protocol).dump(content)
    index = index.getvalue()
    if protocol == 2:
        index = re.sub(
            rb"ctests[\w.]+\n(_?)",
            lambda m: b"ctorch" + b"._utils" * len(m[1]) + b"\n" + m[1],
            index,
        )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("archive/data.pkl", index)
        archive.writestr("archive/byteorder", "little")
        for key, values in enumerate(storages):
            archive.writestr(f"archive/data/{key}", values.tobytes())
    return path


def torch_tensor(folder):
    return Case(torch_save(folder / "h.pt", Tensor(SEEN)), H, {"dims": SEEN_DIMS})


def torch_conjugated_view(folder):
    """Every other value of a longer storage, in a dict among other things."""
    storage = np.zeros(3 + 2 * H.size, "c8")
    storage[3::2] = H.conj().ravel()
    view = Tensor(H, storage, 3, (240, 48, 12, 2), conj=True)
    content = {"run": {"h": view, "name": "one"}, "snr": [1.0, 2.0], "when": None}
    return Case(torch_save(folder / "h.pt", content), H, {"dims": "tti rb ue antenna"})


def torch_list(folder):
    users = [Tensor(H[:, :, ue]) for ue in range(4)]
    return Case(torch_save(folder / "h.pt", users, 4), H, {"dims": "ue tti rb antenna"})


def octave_variable(name, value):
    head = f"# name: {name}\n# type: "
    if isinstance(value, str):
        return f"{head}string\n# elements: 1\n# length: {len(value)}\n{value}\n\n\n"
    if isinstance(value, dict):
        members = "".join(octave_variable(*one) for one in value.items())
        return f"{head}scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n{members}\n\n"
    size = "# rows: {}\n# columns: {}\n".format(*value.shape[:2])
    if value.dtype == object:
        elements = (octave_variable("<cell-element>", one) for one in value.ravel("F"))
        return f"{head}cell\n{size}{''.join(elements)}\n\n"
    is_complex = value.dtype.kind == "c"
    rows = value if value.ndim == 2 else value.reshape(-1, 1, order="F")
    if value.ndim > 2:
        size = f"# ndims: {value.ndim}\n {' '.join(map(str, value.shape))}\n"
    form = " ({0.real:.9g},{0.imag:.9g})" if is_complex else " {:.17g}"
    lines = ("".join(map(form.format, row)) + "\n" for row in rows)
    return f"{head}{'complex ' * is_complex}matrix\n{size}{''.join(lines)}\n\n"


def octave_save(path, **variables):
    text = "".join(octave_variable(*one) for one in variables.items())
    path.write_text(f"# Created by Octave 7.3.0\n{text}", "utf-8")
    return path


def octave_text(folder):
    return Case(octave_save(folder / "h.mat", H=SEEN), H, {"dims": SEEN_DIMS})


def _cell_by_user_and_tti():
    cell = np.empty((4, 3), object)
    for ue, tti in np.ndindex(4, 3):
        cell[ue, tti] = H[tti, :, ue]
    return cell


def octave_text_cell(folder):
    run = {"note": "a\n# name: H\n# type: scalar\n1", "H": _cell_by_user_and_tti()}
    return Case(octave_save(folder / "h.txt", run=run), H, {"dims": "ue tti rb antenna"})


def _add_to_octave_hdf5(parent, name, value):
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    group["type"] = np.bytes_("cell" if value.dtype == object else "complex matrix")
    if value.dtype != object:
        group["value"] = np.rec.fromarrays([value.real.T, value.imag.T], names="real,imag")
        return
    group["value/dims"] = value.shape[::-1]
    for index, one in enumerate(value.ravel("F")):
        _add_to_octave_hdf5(group["value"], f"_{index:02}", one)


def octave_hdf5(folder, value=SEEN, dims=SEEN_DIMS):
    with h5py.File(folder / "h.h5", "w") as file:
        _add_to_octave_hdf5(file, "H", value)
    return Case(folder / "h.h5", H, {"dims": dims})


def octave_hdf5_cell(folder):
    return octave_hdf5(folder, _cell_by_user_and_tti(), "ue tti rb antenna")


def paths_of(h, axis, centred):
    """Gains along ``axis`` whose response is ``h``, and their delays."""
    taps = np.fft.ifft(np.fft.ifftshift(h, axis) if centred else h, axis=axis)
    return taps, np.arange(N_RB) / (N_RB * SPACING_HZ)


def sionna_paths(per_antenna=False):
    """Downlink, without a batch. Each user has the paths in another order, and one unused."""
    taps, delays_s = paths_of(FULL.transpose(3, 5, 1, 4, 2, 0), 4, centred=True)
    a = np.concatenate([taps, 0 * taps[..., :1, :]], axis=4)
    tau = np.broadcast_to(np.r_[delays_s, -1], a.shape[:5]).copy()
    for ue in range(4):
        a[ue], tau[ue] = np.roll(a[ue], ue, axis=3), np.roll(tau[ue], ue, axis=3)
    if not per_antenna:
        return a, tau[:, 0, :, 0]
    a[:, :, :, 1], tau[:, :, :, 1] = a[:, :, :, 1, ::-1].copy(), tau[:, :, :, 1, ::-1].copy()
    return a, tau


def sionna_impulse(folder):
    a, tau = sionna_paths()
    np.savez(folder / "cir.npz", a=[0 * a, a], tau=[0 * tau, tau])
    return Case(folder / "cir.npz", FULL, DOWNLINK | BAND | {"batch": 1}, 1e-5)


def sionna_rt_impulse_uplink(folder):
    """Unnamed, in a tuple, with a delay for each antenna."""
    a, tau = (np.moveaxis(one, (0, 1), (2, 3)) for one in sionna_paths(per_antenna=True))
    path = torch_save(folder / "cir.pt", (Tensor(a), Tensor(tau)))
    return Case(path, FULL, BAND | {"direction": "uplink"}, 1e-5)


def sionna_impulse_in_matlab(folder):
    """With one time step, whose axis MATLAB drops, so that it has the six axes of Sionna RT's."""
    a, tau = sionna_paths()
    scipy.io.savemat(folder / "cir.mat", {"a": a[None, ..., 0], "tau": tau[None]})
    return Case(folder / "cir.mat", FULL[:1], DOWNLINK | BAND, 1e-5)


def sionna_rt_response(folder):
    scipy.io.savemat(folder / "cfr.mat", {"h_freq": FULL.transpose(3, 5, 1, 4, 0, 2)})
    return Case(folder / "cfr.mat", FULL, DOWNLINK)


def quadriga_link(ue, ru, centred=False):
    """Downlink coeff and delay. Users differ in their number of paths."""
    taps, delays_s = paths_of(FULL[:, ru, :, ue].transpose(3, 2, 1, 0), 2, centred)
    coeff = np.concatenate([taps, 0 * taps[:, :, :ue]], axis=2)
    delay = np.broadcast_to(np.r_[delays_s, np.ones(ue)][:, None], coeff.shape).copy()
    coeff[..., 1], delay[..., 1] = coeff[:, :, ::-1, 1].copy(), delay[:, :, ::-1, 1].copy()
    return coeff, delay


def quadriga_shared_delays(folder):
    coeff, delay = quadriga_link(1, 0, centred=True)
    path = octave_save(folder / "link.mat", coeff=coeff, delay=delay[0, 0])
    options = DOWNLINK | {"n_rb": N_RB, "bandwidth_hz": N_RB * SPACING_HZ, "centred": True}
    return Case(path, FULL[:, 0, :, 1:2], options, 1e-5)


def quadriga_ragged_cells(folder):
    coeff, delay = zip(*(quadriga_link(ue, 0) for ue in range(4)), strict=True)
    scipy.io.savemat(folder / "links.mat", {"coeff": cell_of(coeff), "delay": cell_of(delay)})
    return Case(folder / "links.mat", FULL[:, 0], DOWNLINK | BAND, 1e-5)


def quadriga_mat_save(folder, shape=(4, 7, 1, 1), uplink=False, **changed):
    content = {"ChannelDims": np.array(shape), "Order": np.r_[1:29, 0, 0].astype(np.uint16)}
    pairs = [one if uplink else one[::-1] for one in np.ndindex((4, 7) if uplink else (7, 4))]
    for number, (ue, ru) in enumerate(pairs, start=1):
        coeff, delay = (one.swapaxes(0, 1) if uplink else one for one in quadriga_link(ue, ru))
        link = {
            "Coeffs": coeff,
            "Delays": delay,
            "Name": f"Tx{ue}_Rx{ru}" if uplink else f"Tx{ru}_Rx{ue}",
            "CenterFrequency": 3.5e9,
            "tx_position" if uplink else "rx_position": np.full((3, 3), float(ue)),
        }
        content |= {f"channel_{number:05}_{key}": value for key, value in link.items()}
    scipy.io.savemat(folder / "saved.mat", content | changed)
    options = BAND | {"direction": "uplink" if uplink else "downlink"}
    return Case(folder / "saved.mat", FULL, options, 1e-5)


def quadriga_mat_save_flat_uplink(folder):
    return quadriga_mat_save(folder, (1, 28, 1, 1), uplink=True)


def deepmimo_cells(h):
    """DeepMIMO_dataset of h (ru, rb, ue, antenna, ue_antenna)."""

    def user(ru, ue):
        return {"channel": h[ru, :, ue].T, "loc": np.array([ue, 7.0, 2.0]), "rotation": np.zeros(3)}

    def station(ru):
        users = cell_of([user(ru, ue) for ue in range(h.shape[2])])
        return {"user": users, "basestation": cell_of([{"channel": gaussian((6, 6, N_RB))}])}

    return cell_of([station(ru) for ru in range(len(h))])


def deepmimo_matlab(folder, **changed):
    parameters = {"bandwidth": 0.01, "num_OFDM": 64.0, "OFDM_sampling": np.arange(1.0, 20, 4)}
    content = {"DeepMIMO_dataset": deepmimo_cells(FULL[0]), "params": parameters | changed}
    scipy.io.savemat(folder / "d.mat", content)
    return Case(folder / "d.mat", FULL[:1])


def deepmimo_v4(folder):
    """Two stations, and users in two sets. The one path leaves level, at 30° azimuth."""
    for station, (users, n_ue) in ((s, one) for s in (0, 1) for one in [(0, 2), (1, 2), (2, 1)]):
        ray = {"power": -60 - 20 * station, "phase": 90, "delay": 1e-7, "inter": station}
        ray |= {"aod_az": 30, "aod_el": 90, "aoa_az": 0, "aoa_el": 0}
        arrays = {name: np.full((n_ue, 2), [value, np.nan]) for name, value in ray.items()}
        for values in arrays.values():
            values[1:] = np.nan
        for name, values in (arrays | {"rx_pos": np.full((n_ue, 3), float(users))}).items():
            stem = f"{name}_t000_tx{station:03}_r{users:03}"
            save = np.savez if users == 1 else np.savez_compressed
            save(folder / f"{stem}.npz", **{name: values})
    sets = {f"txrx_set_{n}": {"id": n, "is_tx": n == 0, "is_rx": True} for n in range(3)}
    parameters = {"rt_params": {"frequency": 28e9}, "txrx_sets": sets}
    (folder / "params.json").write_text(json.dumps(parameters))
    over_rbs = np.exp(-2j * np.pi * np.arange(N_RB) * SPACING_HZ * 1e-7)
    at_bs, at_ue = np.array([1, 1j, -1, 1, 1j, -1]), np.array([1, -1])
    h = 1j * np.einsum("s,r,u,a,b->sruab", [1e-3, 1e-4], over_rbs, [1, 0, 1], at_bs, at_ue)
    return Case(folder, h[None], BAND | {"bs_array": (3, 2), "ue_array": (1, 1, 2)}, 1e-9)


ALL = [
    torch_tensor, torch_conjugated_view, torch_list, octave_text, octave_text_cell, octave_hdf5,
    octave_hdf5_cell, sionna_impulse, sionna_rt_impulse_uplink, sionna_impulse_in_matlab,
    sionna_rt_response, quadriga_ragged_cells, quadriga_mat_save, quadriga_mat_save_flat_uplink,
    deepmimo_matlab, deepmimo_v4, quadriga_shared_delays,
]  # fmt: skip
