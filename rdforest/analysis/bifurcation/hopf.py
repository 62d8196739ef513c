"""What happens at a Hopf point: the oscillation that is born, and whether it is stable."""

from itertools import product

import numpy as np

from rdforest.analysis.uniform.kinetics import Kinetics
from rdforest.arrays import Array
from rdforest.model.derivative import derivative
from rdforest.model.tape import Tape
from rdforest.model.tree import apply, substitute, symbol


def critical_mode(slopes: Array) -> tuple[float, np.ndarray, np.ndarray]:
    """ω, and the right and left eigenvectors q and p of iω, with |q| = 1 and p·q = 1."""
    values, vectors = np.linalg.eig(slopes)
    k = int(np.where(values.imag > 0, np.abs(values.real), np.inf).argmin())
    return float(values[k].imag), vectors[:, k], np.linalg.pinv(vectors)[k]


class Lyapunov:
    """The first Lyapunov coefficient, in Kuznetsov's form. The cycle is stable if it is negative.

        l₁ = Re p·[C(q, q, q̄) − 2B(q, J⁻¹B(q, q̄)) + B(q̄, (2iω − J)⁻¹B(q, q))] / 2ω

    B and C are the second and third derivatives of the rates along the given vectors.
    """

    def __init__(self, kinetics: Kinetics) -> None:
        # No name of the user's has a space.
        amounts = [f"along {k}" for k in range(3)]
        vectors = [[f"{name} {k}" for name in kinetics.names] for k in range(3)]
        shifted = {name: symbol(name) for name in kinetics.names}
        for amount, vector in zip(amounts, vectors, strict=True):
            for name, part in zip(kinetics.names, vector, strict=True):
                shifted[name] = apply("+", shifted[name], apply("*", symbol(amount), symbol(part)))
        trees = [substitute(tree, shifted) for tree in kinetics.rates.trees]
        inputs = [*kinetics.rates.inputs, *amounts, *(part for each in vectors for part in each)]
        second = [derivative(derivative(tree, amounts[0]), amounts[1]) for tree in trees]
        third = [derivative(tree, amounts[2]) for tree in second]
        self._tapes = {2: Tape(second, inputs), 3: Tape(third, inputs)}

    def __call__(self, inputs: Array, slopes: Array) -> float:
        """`inputs` are the state and the parameters, and `slopes` is J there."""

        def form(*vectors: np.ndarray) -> np.ndarray:
            total = np.zeros(len(slopes), complex)
            for picks in product((0, 1), repeat=len(vectors)):
                parts = [(v.real, v.imag)[pick] for v, pick in zip(vectors, picks, strict=True)]
                values = np.concatenate([inputs, np.zeros(3), *parts, parts[0]])
                tape = self._tapes[len(vectors)]
                total += 1j ** sum(picks) * tape(values[: len(inputs) + 3 + 3 * len(slopes)])
            return total

        omega, q, p = critical_mode(slopes)
        try:
            mean = np.linalg.solve(slopes, form(q, q.conj()))
            double = np.linalg.solve(2j * omega * np.eye(len(q)) - slopes, form(q, q))
        except np.linalg.LinAlgError:
            return np.nan
        total = form(q, q, q.conj()) - 2 * form(q, mean) + form(q.conj(), double)
        return float((p @ total).real / (2 * omega)) if omega else np.nan
