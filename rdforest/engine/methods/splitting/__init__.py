"""Samarskaya's σ-weighted splitting: Newton for reactions, tridiagonal solves for diffusion."""

from rdforest.engine.methods.splitting.method import Splitting

METHOD = Splitting
