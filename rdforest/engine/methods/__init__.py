"""The ways to step, each behind the protocol in method.py.

The method that a case names is the `METHOD` of the module with that name.
"""
