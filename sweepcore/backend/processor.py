"""What kernels are compiled for: this machine's processor, unless Numba's settings name another.

The settings are read as Numba reads them but without importing it, which takes half a second.
"""

import os
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sweepcore.base.errors import Place

_FILE = Path(".numba_config.yaml")
# Any setting that is not known to leave the code alone is taken to change it.
_NO_EFFECT_ON_CODE = re.compile(
    r"NUMBA_(CACHE_\w+|COLOR_SCHEME|\w*CUDA\w*|DISABLE_JIT|NUM_THREADS|THREADING_\w+)"
)


def numba_settings() -> dict[str, str]:
    """The NUMBA_* settings that may change a kernel's code. The environment overrides Numba's own file."""
    found = _from_file() | {name: os.environ[name] for name in os.environ if name.startswith("NUMBA_")}
    return {name: x for name, x in sorted(found.items()) if not _NO_EFFECT_ON_CODE.fullmatch(name)}


def _from_file() -> dict[str, str]:
    if not _FILE.is_file():
        return {}
    import yaml

    try:
        settings = yaml.safe_load(_FILE.read_bytes()) or {}
        return {f"NUMBA_{key.upper()}": str(value) for key, value in settings.items()}
    except (OSError, yaml.YAMLError, AttributeError):
        raise Place(str(_FILE)).error("Numba cannot read this file of settings. Mend or remove it.") from None


# LLVM turns AVX on again for any of these features.
_NEEDS_AVX = ("avx", "f16c", "fma", "sha512", "sm3", "sm4", "vaes", "vpclmulqdq", "xop", "amx")


class Processor(NamedTuple):
    """A target, in LLVM's words. `features` reads like "+avx2,-avx512f"."""

    triple: str
    name: str
    features: str

    @property
    def x86(self) -> bool:
        return self.triple.startswith("x86_64")

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    @property
    def register_width(self) -> int:
        """How many doubles one vector register holds."""
        return 8 if self.has("avx512f") else 4 if self.has("avx") else 2

    @property
    def fused(self) -> bool:
        """Whether a * b + c can be rounded once."""
        return self.has("fma") or self.triple.startswith(("aarch64", "arm64"))


@cache
def processor() -> Processor:
    """The target, which is fixed on first use: every kernel of a process must agree on the width of a register."""
    import llvmlite.binding as llvm

    settings = numba_settings()
    name = settings.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    features = settings.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if name.lower() == "generic" else llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
        if settings.get("NUMBA_ENABLE_AVX", "").strip() in ("0", "False"):
            features = ",".join(
                f"-{f[1:]}" if f[1:].startswith(_NEEDS_AVX) else f for f in features.split(",")
            )
    return Processor(llvm.get_process_triple(), name, features)
