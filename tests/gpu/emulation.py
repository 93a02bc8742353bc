"""A stand-in for the part of CuPy that tracekit uses, no more lenient than CuPy.

Kernels run in a program built from their source and harness.h. A copy on a stream happens only
once that stream, or an event after it, is waited for.
"""

import hashlib
import os
import re
import subprocess
import tempfile
import threading
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np


class KernelFailure(Exception):
    pass


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class DeviceArray:
    def __init__(self, memory):
        self._memory = memory
        self.shape, self.dtype, self.size = memory.shape, memory.dtype, memory.size

    def __array__(self, *arguments, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getitem__(self, key):
        return DeviceArray(self._memory[key])

    def reshape(self, shape):
        return DeviceArray(self._memory.reshape(shape))

    def get(self):
        return self._memory.copy()

    def set(self, arr, stream):
        if not isinstance(arr, np.ndarray) or (arr.shape, arr.dtype) != (self.shape, self.dtype):
            raise TypeError("set takes a NumPy array of the same shape and type")
        with stream.lock:
            stream.pending.append((self._memory, arr))


class Stream:
    def __init__(self, non_blocking):
        self.pending, self.lock = [], threading.Lock()

    def record(self):
        copies = list(self.pending)
        return SimpleNamespace(synchronize=lambda: self._finish(copies))

    def synchronize(self):
        self._finish(list(self.pending))

    def _finish(self, copies):
        with self.lock:
            while self.pending and any(self.pending[0] is one for one in copies):
                np.copyto(*self.pending.pop(0))


def kernel_names(code):
    return re.findall(r'extern "C" __global__ void (\w+)', code)


class Program:
    def __init__(self, code, sanitizer, folder):
        table = ", ".join(f'{{"{name}", described({name})}}' for name in kernel_names(code))
        harness = Path(__file__).with_name("harness.h")
        text = f'#include "{harness}"\n{code}\nint main() {{ return serve({{{table}}}); }}'
        binary = folder / hashlib.sha256(f"{sanitizer}{text}".encode()).hexdigest()[:16]
        flags = ["-std=c++17", "-O1", "-pthread", "-ffp-contract=off", "-fno-strict-aliasing"]
        flags += [f"-fsanitize={sanitizer}"] * bool(sanitizer)
        subprocess.run(
            ["g++", *flags, "-xc++", "-", "-o", binary], input=text, text=True, check=True
        )
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115
        # ThreadSanitizer cannot start under some kernels' address randomisation.
        self._process = subprocess.Popen(
            ["setarch", "-R"] * (sanitizer == "thread") + [binary],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._complaints,
            env=os.environ | {"TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"},
        )
        entries = self._process.stdout.readline().decode().split(";")[:-1]
        self._types = {name: types for name, *types in map(str.split, entries)}
        self.launched = set()

    def get_function(self, name):
        return lambda grid, block, args, shared_mem=0: self._launch(
            name, grid, block, args, shared_mem
        )

    def _launch(self, name, grid, block, arguments, shared_mem):
        if not all(isinstance(one, tuple) for one in (grid, block, arguments)):
            raise TypeError("grid, block and args are tuples")
        grid, block = ((*one, 1, 1)[:3] for one in (grid, block))
        if (
            min(*grid, *block) < 1
            or np.prod(block) > 1024
            or max(grid[1:]) > 65535
            or shared_mem > 49152
        ):
            raise ValueError("invalid launch configuration")
        values = [_as_cupy_passes(one) for one in arguments]
        types = [
            "*" * isinstance(a, DeviceArray) + v.dtype.str[1:]
            for a, v in zip(arguments, values, strict=True)
        ]
        if types != self._types[name]:  # CuPy would not check, and the kernel would read garbage
            raise TypeError(f"{name} takes {self._types[name]}, not {types}")
        self.launched.add(name)
        header = [name, *grid, *block, shared_mem, len(values), *(one.nbytes for one in values)]
        self._process.stdin.write(" ".join(map(str, header)).encode() + b"\n")
        self._process.stdin.write(b"".join(one.tobytes() for one in values))
        self._process.stdin.flush()
        for value in values:
            answer = self._process.stdout.read(value.nbytes)
            if len(answer) < value.nbytes:
                self._process.wait()
                self._complaints.seek(0)
                raise KernelFailure(self._complaints.read().decode())
            value[...] = np.frombuffer(answer, value.dtype).reshape(value.shape)

    def close(self):
        self._process.communicate()
        self._complaints.close()


def _as_cupy_passes(argument):
    if isinstance(argument, DeviceArray):
        if not argument._memory.flags.c_contiguous:
            raise TypeError("a kernel ignores strides")
        return argument._memory
    if isinstance(argument, np.generic | bool | int | float):  # int is long long; float, double
        return np.array(argument)
    raise TypeError(f"Unsupported type {type(argument)}")


class Emulator:
    def __init__(self, sanitizer, folder):
        self.sanitizer, self.folder = sanitizer, folder
        self.programs, self.copied_bytes, self.free_bytes, self.n_device = {}, [], 2**30, 1
        cupy, cupyx = ModuleType("cupy"), ModuleType("cupyx")
        cupy.empty, cupy.asarray, cupy.RawModule = self._empty, self._asarray, self._module
        cupy.cuda = SimpleNamespace(
            Stream=Stream,
            Device=lambda device=0: SimpleNamespace(id=device, use=lambda: None),
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            runtime=SimpleNamespace(
                CUDARuntimeError=CUDARuntimeError,
                getDeviceCount=self._device_count,
                memGetInfo=lambda: (self.free_bytes, 2**30),
            ),
        )
        cupyx.empty_pinned = np.empty
        self.modules = {"cupy": cupy, "cupyx": cupyx}

    def _device_count(self):
        if self.n_device == 0:
            raise CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
        return self.n_device

    def _empty(self, shape, dtype):
        memory = np.empty(shape, dtype)
        if memory.nbytes > self.free_bytes:
            raise OutOfMemoryError(f"Out of memory allocating {memory.nbytes} bytes.")
        memory.reshape(-1).view(np.uint8)[:] = 1 if memory.dtype == bool else 0xFF
        return DeviceArray(memory)

    def _asarray(self, a):
        self.copied_bytes.append(a.nbytes)
        copy = self._empty(a.shape, a.dtype)
        copy._memory[...] = a
        return copy

    def _module(self, *, code, options):
        assert isinstance(options, tuple)
        if code not in self.programs:
            self.programs[code] = Program(code, self.sanitizer, self.folder)
        return self.programs[code]

    def close(self):
        for program in self.programs.values():
            program.close()
