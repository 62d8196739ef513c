"""Answers drawn from runs and from models."""
