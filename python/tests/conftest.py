import pytest

pytest_plugins = ["pytester"]

BUS_FILE = """
protocol = "can"

[[can.message]]
id = 0x100
period = "100ms"

[[can.message]]
id = 0x200
period = "100ms"
"""


@pytest.fixture
def bus_file(tmp_path):
    path = tmp_path / "bus.toml"
    path.write_text(BUS_FILE)
    return path
