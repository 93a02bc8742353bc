"""Reports of CQI, MCS or CSI in text files."""
