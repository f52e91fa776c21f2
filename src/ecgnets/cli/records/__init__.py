"""Run an analysis on many records: find them, spread them over workers, and publish their results."""

from ecgnets.cli.records.job import Job
from ecgnets.cli.records.runner import Result, add_record_arguments, output_path, run_on_records

__all__ = ["Job", "Result", "add_record_arguments", "output_path", "run_on_records"]
