"""Compiles what can be compiled. Without a C compiler, the install goes on with the plain forms."""

import os
import sysconfig
from copy import copy

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv"]
ANY_ORDER = ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]
AVX2 = ["-mavx2", "-mfma"]
BUILDS = {"portable": []}
if sysconfig.get_platform().endswith("x86_64"):
    BUILDS |= {"avx2": AVX2, "avx512": [*AVX2, "-mavx512f", "-mavx512bw", "-mavx512vl"]}

kernels = [
    Extension(
        f"dsp.kernels._{name}",
        [f"dsp/kernels/{file}.c" for file in ("binding", "samples", "bins")],
        depends=["dsp/kernels/kernels.h"],
        define_macros=[("INITIALISE", f"PyInit__{name}")],
        extra_compile_args=[*FLAGS, "-fopenmp-simd", "-fvisibility=hidden", *flags],
    )
    for name, flags in BUILDS.items()
]


def python_modules(names: list[str], level: str, **directives: bool) -> list[Extension]:
    """Return extensions for modules that are plain Python, and also run as they are."""
    flags = [*FLAGS, *ANY_ORDER, level]
    return cythonize(
        [
            Extension(one, [f"{one.replace('.', '/')}.py"], extra_compile_args=flags)
            for one in names
        ],
        build_dir="build/cython",
        quiet=True,
        compiler_directives={"language_level": 3, "cpow": True, **directives},
    )


# The `.pxd` beside each of these gives Cython the types of its arrays.
searches = python_modules(
    ["dsp.detect.segment", "dsp.detect.keying"],
    "-O3",
    annotation_typing=False,
    infer_types=True,
    boundscheck=False,
    initializedcheck=False,
    wraparound=False,
)
tracks = python_modules(
    [
        *(f"dsp.track.{name}" for name in ("motion", "score", "state", "together")),
        "receiver.pipeline.summary",
    ],
    "-O1",  # These mostly call Python, so more would only slow the build.
)
for extension in kernels + searches + tracks:
    extension.optional = True


class BuildApart(build_ext):
    """Gives each extension its own folder of objects, since the builds share their sources."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = 2  # More could exhaust a small board's memory.

    def build_extension(self, extension: Extension) -> None:
        own = copy(self)
        own.build_temp = os.path.join(self.build_temp, extension.name)
        build_ext.build_extension(own, extension)


setup(ext_modules=kernels + searches + tracks, cmdclass={"build_ext": BuildApart})
