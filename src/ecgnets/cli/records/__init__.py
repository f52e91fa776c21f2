"""Run an analysis on many records: find them, spread them over workers or Slurm jobs, and publish their results."""

from ecgnets.cli.records.arguments import add_collection_arguments, add_record_arguments, output_path
from ecgnets.cli.records.job import Job
from ecgnets.cli.records.runner import Result, run_on_records

__all__ = [
    "Job",
    "Result",
    "add_collection_arguments",
    "add_record_arguments",
    "output_path",
    "run_on_records",
]
