"""The compiled kernels. Without a C compiler they are left out, and numpy does their work."""

import sys
import zlib
from pathlib import Path

import numpy
from setuptools import Extension, setup

# `kernels/__init__.py` works the same checksum out, so that a stale build is never used.
sources = sorted(Path("kernels").glob("*.p[xy][ix]"))
checksum = zlib.crc32(b"".join(path.read_bytes() for path in sources))

native = Extension(
    "trackbus.kernels.native",
    ["kernels/native.pyx"],
    depends=[path.as_posix() for path in sources],
    include_dirs=[numpy.get_include()],
    define_macros=[
        ("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"),
        ("TRACKBUS_SOURCES", f"{checksum}UL"),
    ],
    # Fused multiply-adds would make the figures depend on the compiler's choices.
    extra_compile_args=[] if sys.platform == "win32" else ["-ffp-contract=off", "-g0"],
    optional=True,
)

setup(ext_modules=[native])
