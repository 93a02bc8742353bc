__version__ = "0.1.0"

RESULT_FORMAT_VERSION = 2
