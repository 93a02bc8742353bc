"""The usual baselines: M-LWDF, EXP/PF and max-weight for queues, and WMMSE for precoding."""
