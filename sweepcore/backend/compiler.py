"""Numba compiles a kernel's source to object code that stands alone. Only a cold cache imports this module."""

import math
import time
from collections.abc import Container, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.core.compiler import Flags, compile_extra
from numba.core.compiler_lock import global_compiler_lock
from numba.core.extending import intrinsic
from numba.core.registry import cpu_target

from sweepcore.backend.emit.lanes import Integer
from sweepcore.backend.emit.memory import Doubles
from sweepcore.backend.emit.register import DOUBLE
from sweepcore.backend.kernel import KernelHeader
from sweepcore.backend.lowering import FRAME_TYPE, SECTION_TYPE, Lowering, section_name
from sweepcore.backend.outline import Outline
from sweepcore.backend.processor import processor
from sweepcore.backend.source import FRAME_SLOT, Source

# In a compact kernel, about how many values one basic block reads and writes.
_LONGEST_BLOCK = 300


class Compiled(NamedTuple):
    """Object code with its header, and Numba's library of it."""

    header: KernelHeader
    code: bytes
    library: Any


class _Library(codegen.AOTCodeLibrary):
    """Numba's library, with only the passes that pay for a kernel. Its own pipeline would optimise everything twice."""

    # The names of the functions that only the kernel's control flow calls.
    inner_functions: Container[str] = ()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # Internal functions are dropped once they have been inlined.
        for function in self._final_module.functions:
            if function.name in self.inner_functions:
                function.linkage = "internal"
        if self._codegen.is_tuned:
            passes, builder = self._codegen._module_pass_manager(loop_vectorize=False, slp_vectorize=False)
        else:
            passes, builder = llvm.create_new_module_pass_manager(), self._codegen._pass_builder(opt=0)
            passes.add_always_inliner_pass()
            passes.add_sroa_pass()
        passes.run(self._final_module, builder)


class _Target(codegen.JITCPUCodegen):
    """Numba's code generator, aimed at the processor that the lanes were sized for. It loads no code into the JIT."""

    _library_class = _Library

    def __init__(self, source: Source) -> None:
        self.is_tuned = source.is_tuned
        super().__init__("sweepcore")

    def _customize_tm_options(self, options: dict[str, Any]) -> None:
        super()._customize_tm_options(options)
        if not self.is_tuned:
            # Level 0 would save a little more time, but its code is several times as slow.
            options["opt"] = 1

    def _get_host_cpu_name(self) -> str:
        return processor().name

    def _get_host_cpu_features(self) -> str:
        return processor().features

    def _add_module(self, module: Any) -> None:
        pass


@contextmanager
def _settings_from_environment() -> Iterator[None]:
    """Sets aside what a program has changed in `numba.config`, which the cache's key cannot see."""
    config.reload_config()
    before = dict(vars(config))
    config._env_reloader.update(force=True)
    try:
        yield
    finally:
        vars(config).update(before)


@intrinsic(prefer_literal=True)
def _stack_frame(typing: Any, size: Any, width: Any) -> Any:
    """A frame of `size` registers on the stack, which LLVM takes apart once the sections are inlined."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        register = ir.VectorType(DOUBLE, width.literal_value)
        with builder.goto_entry_block():
            frame = builder.alloca(ir.ArrayType(register, size.literal_value))
        return builder.bitcast(frame, cgutils.voidptr_t)

    return types.voidptr(size, width), emit


@intrinsic
def _heap_frame(typing: Any, addresses: Any) -> Any:
    """The frame that the caller gives. A large model's would overflow a thread's stack."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        frame = Doubles.from_slot(Integer(builder, args), FRAME_SLOT)
        return builder.bitcast(frame.value, cgutils.voidptr_t)

    return types.voidptr(types.int64), emit


@intrinsic(prefer_literal=True)
def _run(typing: Any, number: Any, frame: Any, argument: Any) -> Any:
    """Calls section `number`, which `Lowering` has emitted, with the frame and the argument."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        name = section_name(number.literal_value)
        section = cgutils.get_or_insert_function(builder.module, SECTION_TYPE, name)
        return builder.call(section, [builder.bitcast(args[1], FRAME_TYPE), args[2]])

    return types.int64(number, types.voidptr, types.int64), emit


def _control_flow_function(source: Source, outline: Outline, frame_size: int) -> Any:
    """The Python function that Numba compiles."""
    frame = "heap_frame(table)" if source.compact else f"stack_frame({frame_size}, {source.register_width})"
    text = "\n    ".join(["def kernel(table, tiles):", f"frame = {frame}", *outline.control_flow])
    namespace = {"__name__": "kernel", "stack_frame": _stack_frame, "heap_frame": _heap_frame, "run": _run}
    exec(compile(text, "<control flow>", "exec"), namespace)
    return namespace["kernel"]


def compile_source(source: Source) -> Compiled:
    """A kernel's object code. It is compiled without `numba.njit`, and so with NUMBA_DISABLE_JIT too."""
    began = time.perf_counter()
    outline = Outline(source.text, _LONGEST_BLOCK if source.compact else math.inf)
    # No fastmath, as NaN must stay NaN. No runtime and no wrappers, so that the object code stands alone.
    flags = Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    with global_compiler_lock, _settings_from_environment():
        target = _Target(source)
        library = target.create_library("kernel")
        lowering = Lowering(source, outline, library.create_ir_module("sections"))
        context = cpu_target.target_context.subtarget(_internal_codegen=target, aot_mode=True)
        function = _control_flow_function(source, outline, lowering.frame_size)
        arguments = (types.int64, types.int64)
        result = compile_extra(
            cpu_target.typing_context, context, function, arguments, types.none, flags, {}, library
        )
        library.add_ir_module(lowering.module)
        library.inner_functions = {x.name for x in lowering.module.functions if not x.is_declaration}
        code = library.emit_native_object()
    # Loading code with a symbol that the process lacks would abort it.
    declared = (function.name for function in library._final_module.functions if function.is_declaration)
    if outside := [name for name in declared if not name.startswith("llvm.")]:
        raise RuntimeError(f"the kernel calls {outside}, and cannot stand alone")
    frame_rows = math.ceil(lowering.frame_size / source.registers) if source.compact else 0
    width = source.registers * source.register_width
    seconds = time.perf_counter() - began
    header = KernelHeader(
        result.fndesc.mangled_name, width, frame_rows, source.rows, seconds, source.ring_rows
    )
    return Compiled(header, code, library)
