"""The finite-volume operator: the one definition of the discrete problem, dw/dt = F(t, w).

A term is written once, as expression trees over neighbouring cells. From those trees NumPy gives
its rate, scipy.sparse its Jacobian, and engine/codegen its compiled kernels.
"""
