"""The filters, one sub-package for each family. They work on arrays and know nothing of files."""
