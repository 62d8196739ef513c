"""Writing a model's kernels as source.

No name and no number of the user's appears in that source. So it is safe, and one compiled
kernel serves every case whose equations have the same structure.
"""
