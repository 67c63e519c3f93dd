"""Small text outputs, which appear whole or not at all."""

from gpufilt.disk import check_output, write_text

__all__ = ["check_output", "write_text"]
