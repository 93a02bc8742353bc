"""Traffic steering across radio units: flow split, congestion control and scheduling.

Nguyen et al., "Network-Aided Intelligent Traffic Steering in 6G O-RAN: A Multi-Layer Optimization
Framework".
"""
