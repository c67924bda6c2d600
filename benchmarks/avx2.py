"""Holds the solvers' processes to AVX2, on a processor that has AVX-512 too."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

_ASK_WIDTH = "from sweepcore.backend.processor import processor; print(processor().register_width)"


@contextlib.contextmanager
def held_to_avx2():
    """Yields whether the processes that start within the block see AVX2 alone. Some processors and kernels cannot."""
    with tempfile.TemporaryDirectory() as folder:
        library, source = Path(folder) / "without_avx512.so", Path(__file__).with_name("without_avx512.c")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", library, source], check=True)
        # The C library chooses its routines before anything is preloaded.
        hidden = {"LD_PRELOAD": str(library), "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX512F,-AVX512VL"}
        with mock.patch.dict(os.environ, hidden):
            asked = subprocess.run(
                [sys.executable, "-c", _ASK_WIDTH], capture_output=True, text=True, check=True
            )
            yield asked.stdout.strip() == "4"
