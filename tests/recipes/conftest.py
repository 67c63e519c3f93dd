from tests.cli.conftest import cube, gpufilt, small_cube  # noqa: F401
