"""Describes the one extension. Everything else is in pyproject.toml."""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")
CHECKED = os.environ.get("PQTAIL_BOUNDSCHECK") == "1"

# Fused multiply-adds are off so that every CPU of a platform gives the same bits.
FLAGS = ["/O2", "/fp:precise"] if sys.platform == "win32" else ["-O3", "-ffp-contract=off"]

core = Extension(
    "pqtail._core",
    sources=["csrc/_core.pyx"],
    include_dirs=["csrc"],
    depends=sorted(
        p.as_posix() for p in Path("csrc").iterdir() if p.suffix in {".h", ".pxd", ".pxi"}
    ),
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
    py_limited_api=STABLE_ABI,
    extra_compile_args=FLAGS,
)

setup(
    ext_modules=cythonize(
        [core],
        include_path=["csrc"],
        build_dir="build/cython",
        force=CHECKED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "autotestdict": False,
            "auto_pickle": False,
        },
    ),
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
