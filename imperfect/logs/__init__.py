"""Tables in, a validated Log out."""

from imperfect.logs.log import END, FAILURE, PM, Log
from imperfect.logs.reading.read import read_log
from imperfect.logs.write import write_csv

__all__ = ["END", "FAILURE", "PM", "Log", "read_log", "write_csv"]
