"""The public data sets that tracekit knows by name. It holds none of them: only where they are."""

from typing import NamedTuple


class Remote(NamedTuple):
    """One file. Without a hash, its size and its own checksums have to vouch for it."""

    name: str
    address: str
    size_bytes: int | None = None
    sha256: str | None = None


class DataSet(NamedTuple):
    description: str
    folder: str  # in the cache, and on a mirror
    files: tuple[Remote, ...]
    opened: str  # the file that is the trace; empty for the whole folder
    licence: str
    citation: str


_GITHUB = "https://raw.githubusercontent.com"
_TECHTILE = (
    f"{_GITHUB}/techtile-by-dramco/ELLIIIT-dataset-26/ff5a257c23d67611f0c7f35ee314c8a6c88f9a58"
)
_NEW_YORK = (
    f"{_GITHUB}/DeepMIMO/DeepMIMO/b82d6f000fc542dfd1bafe9a2438e09db797f622/scenarios/new_york"
)
_NEW_YORK_FILES = (
    ("BS1_BS.mat", 880, "bb39174fe522b14f9ecc2a9663816d7256d7adcab31c778fe5faf51d3e0058f8"),
    (
        "BS1_UE_0-5148.mat",
        793_016,
        "fa315a75549fd9ae26946e71ec8a95f815f745aafe9d0a731cfb0e63d2d43c68",
    ),
    ("params.mat", 672, "ee46edc0c57fe025f6df3d74ba158b79da08c67edc2bd3a05e39470d133bb9be"),
)
_DARUS = "https://darus.uni-stuttgart.de/api/access/datafile/:persistentId?persistentId="
_DICHASUS_DOI = "doi:10.18419/darus-2202"
_DICHASUS_PARTS = {  # the file's number under the DOI, and its size
    "0152": (2, 3_544_818_872),
    "0153": (3, 3_755_207_129),
    "0154": (4, 4_001_054_081),
    "0155": (5, 4_238_496_009),
    "0157": (6, 3_811_415_727),
    "0158": (7, 3_448_949_067),
}
_DICHASUS_OFFSETS = Remote(
    "reftx-offsets-dichasus-015x.json",
    "https://dichasus.inue.uni-stuttgart.de/datasets/data/dichasus-015x/"
    "reftx-offsets-dichasus-015x.json",
)


def _dichasus(description: str, *parts: str) -> DataSet:
    recordings = [
        Remote(f"dichasus-{part}.tfrecords", f"{_DARUS}{_DICHASUS_DOI}/{number}", size_bytes)
        for part, (number, size_bytes) in _DICHASUS_PARTS.items()
        if part in parts
    ]
    return DataSet(
        description,
        "dichasus-015x",
        (_DICHASUS_OFFSETS, *recordings),
        opened=recordings[0].name if len(recordings) == 1 else "",
        licence=f"CC BY; {_DICHASUS_DOI} has the version.",
        citation=f'{_DICHASUS_DOI}, and Euchner, Gauger, Dörner and ten Brink, "A Distributed '
        "Massive MIMO Channel Sounder for 'Big CSI Data'-driven Machine Learning\", WSA 2021.",
    )


DATA_SETS = {
    "techtile": DataSet(
        "Measured: 2,258 positions under 42 distributed antennas, narrowband at 920 MHz",
        "techtile",
        (
            Remote(
                "techtile.nc",
                f"{_TECHTILE}/results/csi_EXP003__EXP005__EXP006__EXP007__EXP008__EXP009.nc",
                4_051_992,
                "3ca567409bb21769151673aa2ce2e64d2bf5568cbe9d2d164c74732a680654c8",
            ),
        ),
        opened="techtile.nc",
        licence="none is stated, as its repository has no licence file. Ask its owners before you "
        "pass it on.",
        citation="Techtile, github.com/techtile-by-dramco/ELLIIIT-dataset-26, commit ff5a257.",
    ),
    "deepmimo-new-york": DataSet(
        "Ray-traced: the 1,014 grid points that one station reaches, at 3.5 GHz",
        "deepmimo-new-york",
        tuple(
            Remote(name, f"{_NEW_YORK}/{name}", size, sha) for name, size, sha in _NEW_YORK_FILES
        ),
        opened="",
        licence="we know of none for the scenario itself; see github.com/DeepMIMO/DeepMIMO.",
        citation='Alkhateeb, "DeepMIMO: A Generic Deep Learning Dataset for Millimeter Wave and '
        'Massive MIMO Applications", ITA 2019.',
    ),
    "dichasus-015x": _dichasus("Measured: 86,805 records on 32 antennas", *_DICHASUS_PARTS),
    **{
        f"dichasus-{part}": _dichasus("One of the six parts of dichasus-015x", part)
        for part in _DICHASUS_PARTS
    },
}


def size_text(files: tuple[Remote, ...]) -> str:
    n_byte = sum(one.size_bytes or 0 for one in files)
    return f"{n_byte / 1e9:.1f} GB" if n_byte >= 1e9 else f"{max(n_byte / 1e6, 0.1):.1f} MB"
