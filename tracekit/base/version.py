__version__ = "0.2.0"

RESULT_FORMAT_VERSION = 2
