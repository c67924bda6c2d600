"""C with explicit vectors, compiled for this processor: about the limit of what it can do."""

import ctypes
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np


def lorenz(dt, registers):
    with tempfile.TemporaryDirectory() as folder:
        library, source = Path(folder) / "lorenz.so", Path(__file__).with_name("lorenz.c")
        flags = ["-O3", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC", f"-DREGISTERS={registers}"]
        # The compiler cannot run while it is held to AVX2, so it is told instead.
        environment = dict(os.environ)
        flags += ["-mno-avx512f"] * ("without_avx512" in environment.pop("LD_PRELOAD", ""))
        subprocess.run(["cc", *flags, "-o", library, source], check=True, env=environment)
        function = ctypes.CDLL(str(library)).lorenz
    doubles = np.ctypeslib.ndpointer(float, flags="C")
    function.argtypes = [doubles, doubles, ctypes.c_long, ctypes.c_long, ctypes.c_double]

    def run(rho):
        padded = np.pad(rho, (0, -len(rho) % (8 * registers)), "edge")
        out = np.empty_like(padded)
        function(padded, out, len(padded), round(1 / dt), dt)
        return out[: len(rho)]

    return run
