"""Reports of CQI, MCS, SINR or CSI in tables.

``log`` holds the loader. A file goes through ``sources`` (its bytes); ``header``, ``tables`` and
``rows`` (its cells); ``names`` and ``columns`` (their meaning); ``labels``, ``values``, ``stamps``
and ``dates`` (their values); and ``placing``, ``timeline`` and ``grid`` (their places in time).
"""
