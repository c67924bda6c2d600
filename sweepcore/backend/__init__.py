"""From a kernel's source to machine code: all that knows Numba or LLVM, and nothing that knows a model."""
