"""Compile an exported model strictly, and call its functions."""

import ctypes
import os
import re

import numpy as np
import support

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror", "-O2"]


class Library:
    def __init__(self, stored, folder, *flags):
        stored.write(folder / "m.h5")
        support.cdrom("export", "m.h5", "--out", "my-flow.c", folder=folder)
        build = [
            os.environ.get("CC", "cc"),
            *STRICT,
            *flags,
            "-shared",
            "-fPIC",
            "my-flow.c",
            "-lm",
        ]
        assert not support.run([*build, "-o", "m.so"], folder).stdout
        self.code, self.header = (
            ctypes.CDLL(str(folder / "m.so")),
            (folder / "my-flow.h").read_text(),
        )
        assert not re.search(r"alloc\(|#include <(?!math)", (folder / "my-flow.c").read_text())

    def __call__(self, name, *arguments):
        """Arrays are passed by their address, so they can take results."""
        given = [ctypes.c_double(a) if np.isscalar(a) else a.ctypes for a in arguments]
        return getattr(self.code, f"my_flow_{name}")(*given)

    def constant(self, name):
        return float(re.search(rf"MY_FLOW_{name} (\S+)", self.header)[1])
