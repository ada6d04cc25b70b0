"""The former place of `GrowingInputs`."""

from pcls_bench.workflow.records import GrowingInputs  # noqa: F401
