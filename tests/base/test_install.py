import pytest

from tools import install


def test_the_build_cannot_import_what_pip_is_still_writing():
    install.run("-c", "import numpy")
    with pytest.raises(SystemExit, match="No module named 'numpy'"):
        install.run_with_tools_alone("import numpy")


def test_a_step_that_dies_without_a_word_is_reported():
    with pytest.raises(SystemExit, match="status 7"):
        install.run("-c", "import os; os._exit(7)")
