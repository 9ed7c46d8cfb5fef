"""Compile the one kernel source once per instruction set."""

import os
import sysconfig

from Cython.Build import cythonize
from setuptools import Extension, setup

FLAGS = [
    "-O3",
    "-g0",
    # A fused multiply-add rounds differently, and only some instruction sets have one.
    "-ffp-contract=off",
    # The slot loop is specialised by inlining it with constant arguments.
    "-DCYTHON_INLINE=inline __attribute__((always_inline, unused))",
]
# Never -march=native: a cluster's nodes may be older than the machine that builds.
BUILDS = {"_kernels": []}
if sysconfig.get_platform().endswith("x86_64"):
    BUILDS["_kernels_avx2"] = ["-mavx2"]
    BUILDS["_kernels_avx512"] = ["-mavx512f", "-mavx512dq"]


def kernel(name: str, flags: list[str]) -> Extension:
    extension = Extension(
        f"aoifast.{name}",
        ["aoifast/_kernels.pyx"],
        include_dirs=["aoifast"],
        depends=["aoifast/_lanes.h", "setup.py"],
        extra_compile_args=FLAGS + flags,
    )
    return cythonize([extension], build_dir=f"build/{name}")[0]


setup(
    ext_modules=[kernel(name, flags) for name, flags in BUILDS.items()],
    options={"build_ext": {"parallel": os.cpu_count()}},
)
