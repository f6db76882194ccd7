"""Compiles loops with the LLVM that Numba brings, in some hundredths of a second."""

import ctypes
import sys
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import numpy as np
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

from femchemo._operators.kernels.instructions import DECLARATIONS, LIBRARY

_PARAMETERS = "i64 %tables, i64 %numbers, i64 %maxima, i64 %start, i64 %stop"
# Beyond this many characters, optimising would be a wait.
_MAX_OPTIMISED = 1_000_000


class MachineCode:
    """A function for each of the `bodies`. Their `addresses` are valid as long as this lives."""

    def __init__(self, bodies: tuple[str, ...]) -> None:
        functions = [
            f"define void @loop{number}({_PARAMETERS}) nounwind {{\n{body}\n}}"
            for number, body in enumerate(bodies)
        ]
        text = "\n".join([*DECLARATIONS, *functions])
        with global_compiler_lock:
            machine = _target_machine(2 if len(text) < _MAX_OPTIMISED else 0)
            self._engine = binding.create_mcjit_compiler(binding.parse_assembly(text), machine)
            self._engine.finalize_object()
        names = (f"loop{number}" for number in range(len(bodies)))
        self.addresses = np.array([self._engine.get_function_address(n) for n in names], np.int64)


# A loop holds no value of a parameter, so it serves again when those change.
compiled = lru_cache(maxsize=512)(MachineCode)


def _target_machine(optimisation: int) -> Any:
    target, cpu, features = _host()
    return target.create_target_machine(cpu, features, optimisation, jit=True)


@cache
def _host() -> tuple[Any, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    c_library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for name in LIBRARY:
        # Windows calls the Bessel functions _j0 and _j1.
        function = getattr(c_library, name if hasattr(c_library, name) else f"_{name}")
        binding.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
    features = ""
    with suppress(RuntimeError):
        features = binding.get_host_cpu_features().flatten()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target, binding.get_host_cpu_name(), features
