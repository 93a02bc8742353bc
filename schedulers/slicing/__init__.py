"""RAN slicing: meet each slice's SLA with as few RBs as possible.

An, Pandey, Doost-Mohammady, Sabharwal and Shakkottai, "Multi-Provider Resource Scheduling in
Massive MIMO Radio Access Networks".
"""
