"""From a generated loop over cells to machine code, by LLVM.

Numba would take a second or more over each of a model's loops, and can vectorise none that writes
several arrays. These loops need neither its type inference nor its proofs: their cells are
independent by construction.
"""
