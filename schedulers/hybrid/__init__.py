"""The uplink with hybrid beamforming: beams, users and power for each slot.

Quan, Rahman and Rosenberg, "Radio Resource Management for the Uplink of Hybrid Beamforming
Systems".
"""
