"""Compiles what can be compiled. Without a C compiler, the install goes on with the plain forms."""

import os
import sysconfig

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


def python_modules(names: list[str], **directives: bool) -> list[Extension]:
    """Return extensions for modules that are plain Python, and also run as they are."""
    flags = [*FLAGS, *ANY_ORDER]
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
    annotation_typing=False,
    infer_types=True,
    boundscheck=False,
    initializedcheck=False,
    wraparound=False,
)
tracks = python_modules(["dsp.track.score", "dsp.track.motion", "dsp.track.together"])
for extension in kernels + searches + tracks:
    extension.optional = True


class BuildApart(build_ext):
    """Gives each extension its own folder of objects, since the builds share their sources."""

    def build_extension(self, extension: Extension) -> None:
        shared = self.build_temp
        self.build_temp = os.path.join(shared, extension.name)
        try:
            super().build_extension(extension)
        finally:
            self.build_temp = shared


setup(ext_modules=kernels + searches + tracks, cmdclass={"build_ext": BuildApart})
