"""The processor that kernels are compiled for. Numba's NUMBA_CPU_* variables override the host's."""

import os
from functools import cache
from typing import NamedTuple


class Processor(NamedTuple):
    triple: str
    name: str
    features: str

    @property
    def x86(self) -> bool:
        return self.triple.startswith("x86_64")

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    @property
    def register(self) -> int:
        """How many doubles one vector register holds."""
        return 8 if self.has("avx512f") else 4 if self.has("avx") else 2

    @property
    def fused(self) -> bool:
        """Whether a * b + c can be rounded once."""
        return self.has("fma") or self.triple.startswith(("aarch64", "arm64"))


@cache
def processor() -> Processor:
    import llvmlite.binding as llvm

    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return Processor(llvm.get_process_triple(), name, features)
