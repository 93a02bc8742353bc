"""Proportional-fair scheduling with one MCS per user.

Huang, Li, Hou and Lou, "GPF: A GPU-based Design to Achieve ~100 µs Scheduling for 5G NR", MobiCom
2018.
"""
