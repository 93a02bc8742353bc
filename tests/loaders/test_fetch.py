"""Downloads, from a server on loopback that stands in for each data set's owner."""

import errno
import hashlib
import http.server
import os
import shutil
import socket
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import requests

import tracekit as tk
from tests.loaders import writers
from tracekit.loaders import downloads
from tracekit.loaders.data_sets import DATA_SETS, Remote


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if (content := self.server.files.get(self.path)) is None:
            return self.send_error(404)
        self.send_response(200)
        if self.server.says_length:
            self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: self.server.cut_at])

    def log_message(self, *details):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    """It is the mirror, and whatever goes wrong, no request leaves for another host."""
    get = requests.get

    def only_loopback(address, **options):
        assert address.startswith("http://127.0.0.1:")
        return get(address, **options)

    monkeypatch.setattr(requests, "get", only_loopback)
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as one:
        one.files, one.asked, one.cut_at, one.says_length = {}, [], None, True
        one.address, one.cache = f"http://127.0.0.1:{one.server_port}", tmp_path / "cache"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("TRACEKIT_DOWNLOADS", one.address)
        monkeypatch.setenv("TRACEKIT_DATA_DIR", str(one.cache))
        thread = threading.Thread(target=one.serve_forever, args=[0.01])
        thread.start()
        yield one
        one.shutdown()
        thread.join()


def offer(server, monkeypatch, name, paths, hashed):
    """Our own files in the place of a data set's, with the server as their owner too."""
    remotes = []
    for path in paths:
        content, route = path.read_bytes(), f"/{DATA_SETS[name].folder}/{path.name}"
        server.files[route] = server.files[f"/owner{route}"] = content
        digest = hashlib.sha256(content).hexdigest() if hashed else None
        size = None if path.suffix == ".json" else len(content)
        remotes.append(Remote(path.name, f"{server.address}/owner{route}", size, digest))
    monkeypatch.setitem(DATA_SETS, name, DATA_SETS[name]._replace(files=tuple(remotes)))


@pytest.fixture
def survey(server, monkeypatch, tmp_path_factory):
    case = writers.techtile(folder := tmp_path_factory.mktemp("owner"))
    offer(server, monkeypatch, "techtile", [case.path.rename(folder / "techtile.nc")], hashed=True)
    return case.expected


@pytest.fixture
def recording(server, monkeypatch, tmp_path_factory):
    folder = tmp_path_factory.mktemp("owner")
    case = writers.dichasus(folder, "dichasus-0152", "dichasus-015x")
    for name in ("dichasus-015x", "dichasus-0152"):
        offer(server, monkeypatch, name, sorted(folder.iterdir(), reverse=True), hashed=False)
    return case.expected


def cached(server):
    return sorted(one.name for one in server.cache.rglob("*") if one.is_file())


def test_downloads_are_off_in_every_test_and_in_what_it_starts():
    asks = "import os; print(os.environ['TRACEKIT_DOWNLOADS'])"
    assert subprocess.check_output([sys.executable, "-c", asks], text=True).strip() == "off"
    for script in (Path(__file__).parents[2] / ".ci").iterdir():
        assert "\nexport TRACEKIT_DOWNLOADS=off\n" in script.read_text("utf-8"), script.name


def test_a_data_set_comes_once_with_its_terms(server, survey, capsys):
    for _ in range(2):
        trace = tk.fetch("techtile")
        np.testing.assert_allclose(trace["h"], survey, atol=1e-6)
        told = capsys.readouterr().err
        assert "no licence file" in told
        assert trace.attrs["citation"] in told
    assert server.asked == ["/techtile/techtile.nc"]
    assert tk.fetch("techtile", n_rb=3, progress=False).sizes["rb"] == 3
    assert capsys.readouterr().err == ""


def test_without_a_mirror_it_comes_from_its_owner(server, survey, monkeypatch, capsys):
    monkeypatch.delenv("TRACEKIT_DOWNLOADS")
    tk.fetch("techtile", progress=True)
    assert server.asked == ["/owner/techtile/techtile.nc"]
    assert "1/1 MB" in capsys.readouterr().err


@pytest.mark.parametrize(("value", "words"), [("off", "forbids.*save http"), ("0", "Set it to")])
def test_switched_off_it_asks_nobody_but_uses_the_cache(server, survey, monkeypatch, value, words):
    monkeypatch.setenv("TRACEKIT_DOWNLOADS", value)
    with pytest.raises(tk.TracekitError, match=words):
        tk.fetch("techtile")
    (server.cache / "techtile").mkdir(parents=True)
    (server.cache / "techtile/techtile.nc").write_bytes(server.files["/techtile/techtile.nc"])
    np.testing.assert_allclose(tk.fetch("techtile")["h"], survey, atol=1e-6)
    assert server.asked == []


def flipped(content):
    return content[:200] + bytes([content[200] ^ 1]) + content[201:]


@pytest.mark.parametrize(
    ("mishap", "words"),
    [
        ("cut", "was cut off"),
        ("cut quietly", "has 100 bytes in place of"),
        ("altered", "has the SHA-256"),
        ("longer", "gives over"),
        ("gone", "answers 404"),
    ],
)
def test_a_bad_download_leaves_nothing_and_the_next_works(server, survey, mishap, words):
    good = server.files[route := "/techtile/techtile.nc"]
    server.files[route] = {"altered": flipped(good), "longer": good * 2, "gone": None}.get(
        mishap, good
    )
    server.cut_at, server.says_length = 100 if "cut" in mishap else None, mishap != "cut quietly"
    with pytest.raises(tk.TracekitError, match=words):
        tk.fetch("techtile")
    assert cached(server) == []
    server.files[route], server.cut_at = good, None
    np.testing.assert_allclose(tk.fetch("techtile")["h"], survey, atol=1e-6)


def test_no_network(server, survey, monkeypatch):
    with socket.socket() as deaf:  # ours, and never listening
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("TRACEKIT_DOWNLOADS", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(tk.TracekitError, match=r"cannot be reached.*save it yourself"):
            tk.fetch("techtile")
    assert cached(server) == []


def test_a_disk_that_fills_up(server, survey, monkeypatch):
    def full(self):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(downloads._Counted, "flush", full)
    with pytest.raises(tk.TracekitError, match=r"No space left.*Free some space"):
        tk.fetch("techtile")
    assert cached(server) == []


def test_gigabytes_are_announced_first_and_need_their_room(server, monkeypatch, capsys):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=4e9))
    with pytest.raises(tk.TracekitError, match=r"needs 22\.8 GB.*4,000 MB free"):
        tk.fetch("dichasus-015x")
    assert server.asked == []
    with pytest.raises(tk.TracekitError, match="404"):
        tk.fetch("dichasus-0152", progress=False)
    assert "downloading 3.5 GB" in capsys.readouterr().err


def test_a_damaged_cache_is_mended(server, survey):
    tk.fetch("techtile")
    file = server.cache / "techtile/techtile.nc"
    file.write_bytes(flipped(file.read_bytes()))
    np.testing.assert_allclose(tk.fetch("techtile")["h"], survey, atol=1e-6)
    assert len(server.asked) == 2


def test_without_a_hash_the_files_own_checks_decide(server, recording, capsys):
    for route, spoilt, words in [
        ("/dichasus-015x/reftx-offsets-dichasus-015x.json", lambda _: b"<html>", "no JSON"),
        ("/dichasus-015x/dichasus-0152.tfrecords", flipped, "own checksums"),
    ]:
        good = server.files[route]
        server.files[route] = spoilt(good)
        with pytest.raises(tk.TracekitError, match=words):
            tk.fetch("dichasus-0152")
        server.files[route] = good
    for name in ("dichasus-0152", "dichasus-015x"):  # with the offsets applied
        np.testing.assert_allclose(tk.fetch(name)["h"], recording, atol=1e-6)
    assert len(server.asked) == 4
    assert "no hash is published" in capsys.readouterr().err


def test_the_name_serves_as_a_path(server, survey, cli):
    assert cli("info", "techtile")[0] == cli("convert", "techtile", "own.nc")[0] == 0
    assert "no licence file" in tk.open_trace("own.nc").attrs["licence"]
    assert "dichasus-015x" in cli("list")[1]
    Path("s.toml").write_text("schedulers = ['round-robin']\nn_tti = 4\ntrace.path = 'own.nc'")
    rates = [
        tk.sweep(study, workers=1, **more)["rate_bps"].item()
        for study, more in [
            ("s.toml", {}),
            ("s.toml", {"trace": "techtile"}),
            ({"extends": "s.toml", "trace": {"path": "techtile"}}, {}),
        ]
    ]
    assert rates[0] == rates[1] == rates[2] > 0
    assert cli("run", "s.toml", "--trace", "techtile", "--workers", 1)[0] == 0
    assert len(server.asked) == 1


def test_a_file_of_that_name_comes_first(server, survey, cli):
    for path in (Path("techtile"), "./techtile"):
        with pytest.raises(tk.TracekitError, match="does not exist"):
            tk.open_trace(path)
    tk.save(tk.from_array(np.ones(7, complex), ["ue"]), "techtile")
    assert tk.open_trace("techtile").sizes["ue"] == 7
    assert server.asked == []
    assert tk.fetch("techtile")["h"].shape == survey.shape
    with pytest.raises(tk.TracekitError, match="Did you mean 'techtile'"):
        tk.fetch("tectile")
    with pytest.raises(tk.TracekitError, match="Did you mean the data set 'techtile'"):
        tk.open_trace("tectile")
    with pytest.raises(tk.TracekitError, match="Did you mean 'n_rb'"):
        tk.fetch("techtile", nrb=3)


def test_a_ray_traced_data_set_has_only_the_users_whom_a_ray_reaches(server, monkeypatch, tmp_path):
    (folder := tmp_path / "rays").mkdir()
    writers.deepmimo_rays(folder)
    offer(server, monkeypatch, "deepmimo-new-york", sorted(folder.iterdir()), hashed=True)
    whole, trace = tk.open_trace(folder), tk.open_trace("deepmimo-new-york")
    assert trace["ue"].values.tolist() == [0, 2]
    np.testing.assert_array_equal(trace["h"], whole["h"].sel(ue=[0, 2]))


@pytest.mark.parametrize(
    ("name", "folder", "n_ue"),
    [("techtile", "techtile", 2258), ("deepmimo-new-york", "deepmimo", 1014)],
)
def test_the_owners_files_have_the_listed_sizes_and_hashes(server, real_data, name, folder, n_ue):
    for one in DATA_SETS[name].files:
        server.files[f"/{name}/{one.name}"] = (real_data / folder / one.name).read_bytes()
    assert tk.fetch(name).sizes["ue"] == n_ue
