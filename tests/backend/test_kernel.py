"""Loading and freeing object code."""

from tests.helpers import python

# The object code is written in LLVM's assembly, which spares the child process the import of Numba.
FREE_IN_A_CYCLE = """
import gc
import llvmlite.binding as llvm
from sweepcore.backend.kernel import Kernel, KernelHeader

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
code = machine.emit_object(llvm.parse_assembly("define i32 @entry() { ret i32 0 }"))
for _ in range(20):
    kernel = Kernel(KernelHeader("entry", 1, 0, 0, 0), code)
    kernel.cycle = kernel
    del kernel
    gc.collect()
print("freed")
"""


def test_the_garbage_collector_can_free_a_kernel():
    assert python(FREE_IN_A_CYCLE).communicate()[0] == "freed\n"
