"""Numba compiles a program to object code that stands alone. Only a cold cache imports this module."""

import math
import re
from typing import Any, NamedTuple

import numba

from sweepcore.kernel import lanes, memory, routines
from sweepcore.kernel.generate import generate
from sweepcore.kernel.layout import lay_out
from sweepcore.kernel.writer import Source
from sweepcore.plan.program import Program


class Compiled(NamedTuple):
    source: Source
    symbol: str
    code: bytes
    library: Any


def compile_program(program: Program) -> Compiled:
    layout = lay_out(program)
    source = generate(program, layout)
    namespace = {**vars(lanes), **vars(memory), **vars(routines), **source.constants}
    namespace.update(__name__="kernel", rows=memory.rows_reader(layout.registers), INF=math.inf, NAN=math.nan)
    exec(compile(source.text, "<kernel>", "exec"), namespace)
    function = numba.njit(numba.none(memory.TABLE, numba.int64), **routines.OPTIONS)(namespace["kernel"])
    (result,) = function.overloads.values()
    # Loading code with a symbol that the process lacks would abort it.
    if outside := re.findall(
        r'^declare [^@]*@"?(?!llvm\.)([\w.]+)', result.library.get_llvm_str(), re.MULTILINE
    ):
        raise RuntimeError(f"the kernel calls {outside}, and cannot stand alone")
    _, _, (code, _) = result.library.serialize_using_object_code()
    return Compiled(source, result.fndesc.mangled_name, code, result.library)
