"""Describes the one extension. Everything else is in pyproject.toml."""

import os
import re
import sysconfig
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")
CHECKED = os.environ.get("PQTAIL_BOUNDSCHECK") == "1"

# Fused multiply-adds are off so that every CPU of a platform gives the same bits.
MSVC_FLAGS, FLAGS = ["/O2", "/fp:precise"], ["-O3", "-ffp-contract=off"]
#: Each is used if the compiler takes it. None changes a result; together they save a fifth.
TUNING = [
    # Python's own flags ask for debugging data, which slows the build and fills the wheel.
    ["-g0"],
    ["-fno-math-errno", "-fno-trapping-math"],
    # Intel's Skylake family decodes a jump anew each time if it crosses 32 bytes. gcc, then clang.
    ["-Wa,-mbranches-within-32B-boundaries"],
    ["-mbranches-within-32B-boundaries"],
    # By default gcc stops inlining halfway through the event loop.
    [
        "--param=max-inline-insns-single=600",
        "--param=large-function-insns=20000",
        "--param=large-function-growth=1000",
        "--param=inline-unit-growth=300",
    ],
]


class TunedBuild(build_ext):
    def get_ext_filename(self, fullname):
        """Python 3.15 adds the platform to an abi3 name, and earlier ones do not look for that."""
        return re.sub(r"\.abi3-[\w-]+\.so$", ".abi3.so", super().get_ext_filename(fullname))

    def build_extension(self, extension):
        msvc = self.compiler.compiler_type == "msvc"
        extension.extra_compile_args += MSVC_FLAGS if msvc else FLAGS
        if not (msvc or CHECKED):
            extension.extra_compile_args += [f for each in filter(self.takes, TUNING) for f in each]
        super().build_extension(extension)

    def takes(self, flags):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("int probe(void) { return 0; }\n")
            try:
                self.compiler.compile([str(source)], folder, extra_postargs=["-Werror", *flags])
            except CompileError:
                return False
        return True


core = Extension(
    "pqtail._core",
    sources=["csrc/_core.pyx"],
    include_dirs=["csrc"],
    depends=sorted(
        p.as_posix() for p in Path("csrc").iterdir() if p.suffix in {".h", ".pxd", ".pxi"}
    ),
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
    py_limited_api=STABLE_ABI,
)

setup(
    cmdclass={"build_ext": TunedBuild},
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
