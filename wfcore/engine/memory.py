"""The check of memory, which `wfcore._limits` defines."""

from wfcore._limits import TooLargeError as TooLargeError
from wfcore._limits import require_memory as require_memory
