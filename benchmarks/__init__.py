"""Benchmarks of fracopt. Run them from the checkout: `python -m benchmarks --help`.

The code is in the folders. The modules beside this one only give the commands their names.
"""
