"""Robust MU-MIMO scheduling: a probabilistic rate guarantee from a few CSI samples.

Wu, Shi, Hou, Lou, Reed and DaSilva, "R³: A Real-Time Robust MU-MIMO Scheduler for O-RAN", IEEE TWC,
2024.
"""
