"""The output of channel simulators and ray tracers."""
