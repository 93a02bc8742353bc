"""Files in each format, written from the format's description alone.

Each writer takes a folder, and returns a Case. Every axis has its own length.
"""

import json
import struct
from pathlib import Path
from typing import NamedTuple

import google_crc32c
import h5py
import numpy as np
import scipy.io
import xarray as xr

from tests.helpers import gaussian


class Case(NamedTuple):
    path: Path
    expected: np.ndarray  # in the trace's order of axes
    options: dict = {}  # noqa: RUF012
    atol: float = 1e-6


H = gaussian((3, 5, 4, 6))  # tti, rb, ue, antenna

LTS = np.zeros(64)
LTS[6:32] = [1 if sign == "+" else -1 for sign in "++--++-+-++++++--++-+-++++"]
LTS[33:59] = [1 if sign == "+" else -1 for sign in "+--++-+-+-----++--+-+-++++"]
ZADOFF_CHU = np.zeros(512, complex)
_STEP = np.arange(304) % 293
ZADOFF_CHU[104:408] = np.exp(-1j * np.pi * 19 * _STEP * (_STEP + 1) / 293)


def symbol_of(centred):
    return np.fft.ifft(np.fft.ifftshift(centred))


def int16_pairs(samples):
    return np.round(np.stack([samples.real, samples.imag], -1) * 32768).clip(-32768, 32767)


def delayed(slot, gains, delays):
    """The slot as each link receives it: scaled, and late by whole samples."""
    shifts = np.broadcast_to(delays, gains.shape)
    return gains[..., None] * slot[(np.arange(len(slot)) - shifts[..., None]) % len(slot)]


def delay_response(gains, delays, pilot):
    """(tti, rb, ue, antenna) for gains (tti, ue, antenna): a delay is a falling phase."""
    bins = np.flatnonzero(pilot) - len(pilot) // 2
    return gains[:, None] * np.exp(-2j * np.pi * bins[:, None, None] * delays / len(pilot))


def interleaved(values):
    return np.stack([values.real, values.imag], -1).ravel()


def write_sounder(path, samples, noise=None, spare_rows=7, **attrs):
    """samples are complex (frame, [cell], user, antenna, sample)."""
    with h5py.File(path, "w") as file:
        data = file.create_group("Data")
        for name, values in {"Pilot_Samples": samples, "Noise_Samples": noise}.items():
            if values is not None:
                iq = int16_pairs(values).reshape(
                    len(values), -1, *values.shape[-3:-1], 2 * values.shape[-1]
                )
                shape, chunks = (len(iq) + spare_rows, *iq.shape[1:]), (1, 1, 1, 1, iq.shape[-1])
                data.create_dataset(name, shape, ">i2", chunks=chunks)[: len(iq)] = iq
        common = {"FREQ": 3.6e9, "RATE": 5e6, "BS_FRAME_LEN": 20, "CP_LEN": 16}
        for name, value in (common | {"PREFIX_LEN": 30, "POSTFIX_LEN": 22} | attrs).items():
            data.attrs[name] = (
                np.array(value, ">i4", ndmin=1) if type(value) is int else np.ravel(value)
            )


def sounder_slot(pilot):
    symbol = symbol_of(pilot)
    return np.r_[np.zeros(30), symbol[-16:], symbol, symbol[-16:], symbol, np.zeros(22)]


def sounder(folder, pilot=LTS, **attrs):
    gains, delays = gaussian((3, 4, 6)), np.arange(4)[:, None]
    attrs = attrs or {"OFDM_PILOT": interleaved(symbol_of(pilot))}
    samples = delayed(sounder_slot(pilot), gains, delays)
    write_sounder(folder / "capture", samples, FFT_SIZE=len(pilot), **attrs)
    return Case(folder / "capture", delay_response(gains, delays, pilot), atol=1e-3)


def sounder_zadoff_chu(folder):
    return sounder(folder, ZADOFF_CHU, OFDM_PILOT_F=interleaved(ZADOFF_CHU))


def sounder_without_stored_pilot(folder):
    return sounder(folder, ZADOFF_CHU, DATA_SUBCARRIER_NUM=304)


def sounder_old_lts(folder):
    return sounder(folder, LTS, OFDM_PILOT_F=interleaved(np.fft.ifftshift(LTS)))


def sounder_old_zadoff_chu(folder):
    """Stored as if centred, but sent unshifted; the time pilot includes its prefix."""
    sent = np.fft.fftshift(ZADOFF_CHU)
    symbol = symbol_of(sent)
    stored = {"OFDM_PILOT": np.r_[symbol[-16:], symbol], "OFDM_PILOT_F": ZADOFF_CHU}
    return sounder(folder, sent, **{name: interleaved(one) for name, one in stored.items()})


def sounder_split(folder):
    gains = gaussian((3, 4, 6))
    samples = delayed(sounder_slot(LTS), gains, 2)
    for first, last in [(0, 1), (2, 5)]:
        part = samples[:, :, first : last + 1]
        write_sounder(folder / f"run_{first}_{last}.hdf5", part, ANT_OFFSET=first, ANT_TOTAL=6)
    return Case(folder / "run_2_5.hdf5", delay_response(gains, 2, LTS), atol=1e-3)


def agora_spectra(folder):
    gains = 0.2 * gaussian((3, 4, 6))
    expected = delay_response(gains, 3, ZADOFF_CHU)
    spectra = np.zeros((3, 4, 6, 512), complex)
    spectra[..., 104:408] = np.moveaxis(expected, 1, -1) * ZADOFF_CHU[104:408]
    attrs = {"FFT_SIZE": 512, "CP_LEN": 0, "PREFIX_LEN": 0, "POSTFIX_LEN": 0}
    attrs["CONFIG"] = np.bytes_('{"freq_domain_channel": true}')
    write_sounder(folder / "agora.hdf5", spectra, OFDM_PILOT_F=interleaved(ZADOFF_CHU), **attrs)
    return Case(folder / "agora.hdf5", expected, atol=1e-4)


def write_argos(path, gains, delays, noise_rms=0.0):
    """gains are (frame, user, antenna); an empty frame follows them."""
    symbol = symbol_of(LTS)
    slots = delayed(np.r_[np.zeros(15), symbol[32:], symbol, symbol, np.zeros(49)], gains, delays)
    noise = noise_rms * gaussian((len(gains), 1, gains.shape[2], 224))
    samples = (
        np.concatenate([slots, noise], 1).swapaxes(1, 2).reshape(len(gains), gains.shape[2], -1)
    )
    with h5py.File(path, "w") as file:
        file["Pilot_Samples"] = int16_pairs(np.r_[samples, 0 * samples[:1]]).astype(np.int16)
        file.attrs.update(samples_per_user=224, num_mob_ant=[gains.shape[1]], frame_length=50000)


def argos(folder):
    gains, delays = gaussian((3, 4, 6)), np.arange(6)
    write_argos(folder / "argos.h5", gains, delays)
    return Case(folder / "argos.h5", delay_response(gains, delays, LTS), atol=1e-3)


def _rice(folder, h, suffix=""):
    with h5py.File(folder / "rice.hdf5", "w") as file:
        file[f"H_r{suffix}"], file[f"H_i{suffix}"], file["se_max"] = h.real, h.imag, np.ones(7)
    return folder / "rice.hdf5"


def rice_clusters(folder):
    h = gaussian((2, 4, 6, 3, 5))
    return Case(_rice(folder, h), h.reshape(8, 6, 3, 5).transpose(2, 3, 0, 1))


def rice_users(folder):
    return Case(_rice(folder, H.transpose(2, 3, 0, 1), "_200"), H)


def rice_narrowband(folder):
    return Case(_rice(folder, H[:, 0].mT), H[:, :1])


def kuleuven(folder):
    (folder / "DIS/samples").mkdir(parents=True)
    for ue in range(4):
        np.save(folder / f"DIS/samples/channel_measurement_{ue + 8:06}.npy", H[0, :, ue].T)
    np.save(folder / "DIS/user_positions.npy", np.arange(36).reshape(12, 3))
    np.save(folder / "DIS/bad_channels.npy", [9])
    return Case(folder / "DIS", H[:1] * np.array([1, 0, 1, 1])[:, None])


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number, content):
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _tensor_feature(values, packed=False):
    shape = b"".join(_field(2, b"\x08" + _varint(size)) for size in values.shape)
    kind = 1 if values.dtype == np.float32 else 2
    tensor = (
        b"\x08" + _varint(kind) + _field(2, shape) + _field(4 + kind * packed, values.tobytes())
    )
    return _field(1, _field(1, tensor))


def _checked(content):
    crc = google_crc32c.value(content)
    return content + struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF)


def dichasus(folder, name="dichasus-0152", offsets_name=None, gnss=False):
    """Records out of order. Antenna b is late by sto[b] samples, which the offsets undo."""
    cpo, sto = np.linspace(0, 2, 6), np.arange(6) / 4
    h = gaussian((1, 8, 4, 6))
    recorded = h[0] * np.exp(-1j * (cpo + 2 * np.pi * sto * np.arange(8)[:, None, None] / 8))
    with (folder / f"{name}.tfrecords").open("wb") as file:
        for ue in (2, 0, 3, 1):
            csi = np.roll(recorded[:, ue].T, 4, axis=1)
            features = {
                b"csi": _tensor_feature(np.stack([csi.real, csi.imag], -1).astype("<f4")),
                b"pos-tachy": _tensor_feature(np.array([ue, -1.0, 2.0]), packed=True),
                b"time": _field(2, _field(1, struct.pack("<f", ue / 4))),
            }
            if gnss:
                del features[b"pos-tachy"]
                place = np.array([45 + 1e-4 * (ue == 3), 9 + 1e-4 * (ue == 0), 540 + ue // 3])
                features[b"pos-gnss"] = _tensor_feature(place)
            entries = (_field(1, _field(1, k) + _field(2, v)) for k, v in features.items())
            payload = _field(1, b"".join(entries))
            file.write(_checked(struct.pack("<Q", len(payload))) + _checked(payload))
    offsets = json.dumps({"cpo": cpo.tolist(), "sto": sto.tolist()})
    (folder / f"reftx-offsets-{offsets_name or name}.json").write_text(offsets)
    return Case(folder / f"{name}.tfrecords", h)


def cell_of(items):
    cell = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        cell[0, index] = item
    return cell


def deepmimo_rays(folder):
    """One path leaves at 30° azimuth and arrives from above; the second user has none."""
    ray = np.array([[90.0, 1e-7, -50, 0, 0, 30, 90, 1]]).T
    for name, rays in [("BS2_UE_0-2", [ray, np.empty((8, 0))]), ("BS2_UE_2-3", [np.c_[ray, ray]])]:
        places = np.ones((len(rays), 5))
        content = {"channels": cell_of([{"p": one} for one in rays]), "rx_locs": places}
        scipy.io.savemat(folder / f"{name}.mat", content)
    scipy.io.savemat(folder / "params.mat", {"carrier_freq": 28e9, "transmit_power": 10.0})
    over_rbs = np.exp(-2j * np.pi * np.arange(5) * 2e6 * 1e-7)
    # y steps by half a wavelength × sin 30°, z not at all; y counts before z.
    at_bs, at_ue = np.array([1, 1j, -1, 1, 1j, -1]), np.array([1, -1, 1, -1])
    expected = 1e-3j * np.einsum("r,u,a,b->ruab", over_rbs, [1, 0, 2], at_bs, at_ue)
    options = {"bs_array": (1, 3, 2), "ue_array": (1, 1, 4), "n_rb": 5}
    return Case(folder, expected[None], options, 1e-9)


def deepmimo_channels(folder):
    h = gaussian((1, 5, 4, 6, 2))
    stored = h[0].transpose(1, 3, 2, 0) / 8
    scipy.io.savemat(folder / "d.mat", {"user": {"channel": stored, "LoS": np.ones(4)}})
    return Case(folder / "d.mat", h, {"fft_size": 64})


def sionna_downlink(folder):
    h = gaussian((8, 3, 7, 5, 4, 6, 2))  # batch, tti, ru, rb, ue, antenna, ue_antenna
    np.save(folder / "h.npy", h.transpose(0, 4, 6, 2, 5, 1, 3))
    return Case(folder / "h.npy", h[1], {"direction": "downlink", "batch": 1})


def sionna_uplink(folder):
    np.savez(folder / "h.npz", h_freq=H.transpose(3, 2, 0, 1)[None, None, :, :, None])
    return Case(folder / "h.npz", H, {"direction": "uplink"})


def quadriga(folder):
    """One snapshot, whose axis MATLAB drops."""
    links = [H[0, :, ue].T[None] for ue in range(4)]
    scipy.io.savemat(folder / "q.mat", {"links": cell_of(links)})
    return Case(folder / "q.mat", H[:1], {"format": "quadriga", "direction": "downlink"})


CQI = np.arange(60).reshape(3, 5, 4) % 16
MCS_OF_CQI = np.array([-1, -1, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28])


def radiosaber(folder):
    for ue, number in enumerate((0, 1, 2, 10)):
        np.savetxt(folder / f"ue{number}.log", CQI[..., ue], "%d", newline=" \n")
    (folder / "mapping1.config").write_text("0 10\n1 0\n2 10\n")
    return Case(folder, MCS_OF_CQI[CQI])


def csv_of_cqi(folder):
    rows = [f"{ue},{CQI[t, rb, ue]},{rb},{t}\n" for t, rb, ue in np.ndindex(CQI.shape)]
    (folder / "cqi.txt").write_text("ue,cqi,rb,tti\n" + "".join(rows[::-1]))
    return Case(folder / "cqi.txt", MCS_OF_CQI[CQI])


def csv_of_csi(folder):
    rows = [",".join(map(str, [*at, H[at].real, H[at].imag])) + "\n" for at in np.ndindex(H.shape)]
    (folder / "csi.csv").write_text("tti,rb,ue,antenna,real,imag\n" + "".join(rows))
    return Case(folder / "csi.csv", H)


# General-purpose containers. The user saw the axes as (antenna, tti, ue, rb).
SEEN = H.transpose(3, 0, 2, 1)
SEEN_DIMS = ("antenna", "tti", "ue", "rb")


def _seen(path, **options):
    return Case(path, H, {"dims": SEEN_DIMS} | options)


def npy_fortran_big_endian(folder):
    np.save(folder / "a.npy", np.asfortranarray(SEEN).astype(">c16", order="F"))
    return _seen(folder / "a.npy")


def npy_with_parts_axis(folder):
    np.save(folder / "a.npy", np.stack([SEEN.real, SEEN.imag], 1))
    return _seen(folder / "a.npy", dims=("antenna", "re_im", *SEEN_DIMS[1:]))


def npz_compressed_pair(folder):
    np.savez_compressed(folder / "a.npz", hRe=SEEN.real, hIm=SEEN.imag, snr=np.ones(9))
    return _seen(folder / "a.npz")


def hdf5_compressed_big_endian(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("run/1/H", data=SEEN.astype(">c16"), compression="gzip")
        file["run/2/H"] = 2 * SEEN
    return _seen(folder / "a.h5", variable="/run/1/H")


def _labelled():
    return xr.DataArray(SEEN, dims=("antennas", "time", "user", "subcarrier"))


def netcdf3_pair(folder):
    parts = {"a": _labelled().real, "b": _labelled().imag}
    xr.Dataset(parts).to_netcdf(folder / "a.nc", engine="scipy")
    return Case(folder / "a.nc", H, {"variable": ("a", "b")})


def netcdf4_complex(folder):
    xr.Dataset({"csi": _labelled()}).to_netcdf(folder / "a.nc", auto_complex=True, group="g")
    return Case(folder / "a.nc", H)


def _packed():
    packing = {"dtype": "int16", "scale_factor": 1e-3, "_FillValue": -32768}
    parts = xr.Dataset(
        {"h_real": _labelled().real, "h_imag": _labelled().imag}, {"time": [4, 5, 6]}
    )
    return parts, dict.fromkeys(parts, packing)


def netcdf4_packed(folder):
    parts, encoding = _packed()
    parts.to_netcdf(folder / "a.nc", encoding=encoding)
    return Case(folder / "a.nc", H, atol=1e-3)


def zarr2_packed(folder):
    parts, encoding = _packed()
    parts.to_zarr(folder / "a.zarr", encoding=encoding, zarr_format=2)
    return Case(folder / "a.zarr", H, atol=1e-3)


def zarr3_complex(folder):
    xr.Dataset({"csi": _labelled()}).to_zarr(folder / "a.zarr", zarr_format=3, consolidated=False)
    return Case(folder / "a.zarr", H)


def matlab5_struct_array(folder):
    users = np.empty((1, 4), [("H", object), ("name", object)])
    for ue in range(4):
        users[0, ue] = SEEN[:, :, ue], "someone"
    scipy.io.savemat(folder / "a.mat", {"sim": {"users": users}}, do_compression=True)
    return _seen(folder / "a.mat", variable="sim.users.H", dims=("ue", "antenna", "tti", "rb"))


def matlab5_ragged_cell(folder):
    scipy.io.savemat(folder / "a.mat", {"runs": cell_of([SEEN[:2], SEEN])})
    return _seen(folder / "a.mat", variable="runs{2}")


def _matlab73(path, fill):
    def add(group, name, values):
        parts = np.rec.fromarrays([values.real.T, values.imag.T], names="real,imag")
        dataset = group.create_dataset(name, data=parts)
        dataset.attrs["MATLAB_class"] = np.bytes_("single")
        return dataset.ref

    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file, add)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def matlab73_struct(folder):
    return _seen(
        _matlab73(folder / "a.mat", lambda file, add: add(file.create_group("s"), "H", SEEN))
    )


def matlab73_cell(folder):
    """A 4 × 3 cell (ue, tti) of antenna × rb matrices."""

    def fill(file, add):
        refs = file.create_group("#refs#")
        cell = file.create_dataset("C", (3, 4), h5py.ref_dtype)
        for tti, ue in np.ndindex(3, 4):
            cell[tti, ue] = add(refs, f"r{tti}{ue}", H[tti, :, ue].T)

    return _seen(_matlab73(folder / "a.mat", fill), dims=("ue", "tti", "antenna", "rb"))


def techtile(folder):
    dims = ("experiment_id", "cycle_id", "hostname")
    h = H[0, 0].reshape(1, 4, 6)
    coords = {"experiment_id": ["E"], "cycle_id": range(4), "hostname": list("ABCDEF")}
    survey = xr.Dataset({"csi_real": (dims, h.real), "csi_imag": (dims, h.imag)}, coords)
    survey.to_netcdf(folder / "survey", engine="scipy")
    return Case(folder / "survey", H[:1, :1])


ALL = [
    sounder, sounder_zadoff_chu, sounder_without_stored_pilot, sounder_old_lts,
    sounder_old_zadoff_chu, sounder_split, agora_spectra, argos, rice_clusters, rice_users,
    rice_narrowband, kuleuven, dichasus, deepmimo_rays, deepmimo_channels, sionna_downlink,
    sionna_uplink, quadriga, radiosaber, csv_of_cqi, csv_of_csi, npy_fortran_big_endian,
    npy_with_parts_axis, npz_compressed_pair, hdf5_compressed_big_endian, netcdf3_pair,
    netcdf4_complex, netcdf4_packed, zarr2_packed, zarr3_complex, matlab5_struct_array,
    matlab5_ragged_cell, matlab73_struct, matlab73_cell, techtile,
]  # fmt: skip
